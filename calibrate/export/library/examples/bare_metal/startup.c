/* All that a Cortex-M4 needs to run ../replay/replay.c with no operating system. The C library
 * reaches the host's files and terminal by semihosting, through a debugger or QEMU. */

extern char __stack[];
void _start(void); /* The C library's: it clears memory and calls main. */

static void on_reset(void) {
    volatile unsigned long *coprocessor_access = (volatile unsigned long *)0xE000ED88;
    *coprocessor_access |= 0xFUL << 20; /* The floating-point unit is off after a reset. */
    __asm__ volatile("dsb\n isb");
    _start();
}

__attribute__((section(".vectors"), used)) static const struct {
    void *stack;
    void (*reset)(void);
} vectors = {__stack, on_reset};
