// Two hash maps of one type that one function fills, of which only one is large; and a loop that
// runs in the handler of an exception.
// cc: -O2
#include <cstdint>
#include <stdexcept>
#include <unordered_map>
#include <vector>

struct Order {
    uint64_t quantity, padding[15];
};
using Orders = std::unordered_map<uint64_t, Order>;

[[gnu::noipa]] static void fill(Orders &orders, uint64_t count) {
    for (uint64_t id = 0; id < count; id++) orders[id].quantity = 1;
}

[[gnu::noipa]] static void give_up(int depth) {
    std::vector<int> unwound(4);
    if (depth == 0) throw std::runtime_error("no more");
    if (depth > 0) give_up(depth - 1);
}

[[gnu::noipa]] static void recover(volatile char *fresh) {
    try {
        give_up(3);
    } catch (const std::runtime_error &) {
        for (int page = 0; page < 100; page++) fresh[4096 * page] = 1; // on: recover(char volatile*) main
    }
}

int main() {
    Orders hot, all;
    fill(hot, 500); // the hot one
    fill(all, 100000); // the culprit
    uint64_t key = 1, sum = 0;
    for (int turn = 0; turn < 200000; turn++) {
        key = key * 6364136223846793005 + 1442695040888963407;
        sum += hot.at((key >> 33) % hot.size()).quantity;
        sum += all.at((key >> 33) % all.size()).quantity; // the lookup
    }
    recover(new char[100 * 4096]);
    return sum != 400000;
}
