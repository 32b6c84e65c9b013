// A thread serves the program's faults with pages of code, and maps memory before it reads each event.
// Let go by fault: userfaultfd
// cc: -static
#include "../check.h"

#include <linux/userfaultfd.h>
#include <sys/ioctl.h>

static void *serve(void *descriptor) {
    char *source = map_pages(1, READ_WRITE);
    for (struct uffd_msg message;;) {
        CHECK(!munmap(map_pages(4, READ_WRITE), 4 * PAGE));
        CHECK(read((long)descriptor, &message, sizeof message) == sizeof message);
        if (message.event != UFFD_EVENT_PAGEFAULT) continue;
        write_function(source, 7);
        struct uffdio_copy copy = {message.arg.pagefault.address & -PAGE, (uintptr_t)source, PAGE};
        CHECK(!ioctl((long)descriptor, UFFDIO_COPY, &copy));
    }
}

int main(void) {
    long descriptor = syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY);
    if (descriptor < 0) return 0;
    CHECK(!ioctl(descriptor, UFFDIO_API, &(struct uffdio_api){UFFD_API, UFFD_FEATURE_EVENT_UNMAP}));
    char *code = map_pages(4, PROT_READ | PROT_EXEC);
    struct uffdio_register range = {{(uintptr_t)code, 4 * PAGE}, UFFDIO_REGISTER_MODE_MISSING};
    CHECK(!ioctl(descriptor, UFFDIO_REGISTER, &range));
    start_thread(serve, (void *)descriptor);
    int sum = call(code) + call(code + PAGE) + code[2 * PAGE + 1];
    CHECK(!munmap(code, 4 * PAGE));
    printf("%d\n", sum);
}
