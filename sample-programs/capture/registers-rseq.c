// Something to attach to. For each byte of its input it turns its registration of restartable
// sequences on or off, as a C library does for a thread, and checks that the kernel agrees.
// Its own C library must have been told not to register.
#include "check.h"

enum { AREA_BYTES = 32, UNREGISTER = 1, SIGNATURE = 0x53053053 };

static _Alignas(AREA_BYTES) volatile int32_t area[AREA_BYTES / 4], other[AREA_BYTES / 4];

static int rseq_error(volatile int32_t *place, int flags, int signature) {
    return syscall(SYS_rseq, place, AREA_BYTES, flags, signature) ? errno : 0;
}

int main(void) {
    // Under Yama only an ancestor could attach otherwise.
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
    char byte;
    for (int is_on = 0; read(0, &byte, 1) == 1; is_on = !is_on) {
        if (is_on) {
            CHECK(rseq_error(area, 0, SIGNATURE) == EBUSY);
            CHECK(rseq_error(other, 0, SIGNATURE) == EINVAL);
            CHECK(rseq_error(area, UNREGISTER, SIGNATURE + 1) == EPERM);
            CHECK(!rseq_error(area, UNREGISTER, SIGNATURE));
        } else {
            CHECK(rseq_error(area, UNREGISTER, SIGNATURE) == EINVAL);
            CHECK(!rseq_error(area, 0, SIGNATURE));
        }
        dprintf(1, is_on ? "off\n" : "on\n");
    }
}
