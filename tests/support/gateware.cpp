// Runs the exported Verilog: each byte in is the input pins for one tick, each byte out is tx.
#include <unistd.h>

#include "Vomega_accumulator.h"

int main() {
    Vomega_accumulator core;
    static unsigned char ticks[1 << 15];
    int phase = 0;
    for (ssize_t count; (count = read(0, ticks, sizeof ticks)) > 0;) {
        for (ssize_t i = 0; i < count; i++) {
            core.signal_in = ticks[i] & 1;
            core.reference_in = ticks[i] >> 1 & 1;
            core.rx = ticks[i] >> 2 & 1;
            core.pause = ticks[i] >> 3 & 1;
            core.rst = ticks[i] >> 4 & 1;
            core.tick_clk = 0;
            core.clk = ++phase % 3 == 0;
            core.eval();
            core.tick_clk = 1;
            core.eval();
            ticks[i] = core.tx;
        }
        if (write(1, ticks, count) != count) return 1;
    }
}
