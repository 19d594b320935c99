# make replay                   a program for this computer: ./replay < readings.csv
# make qemu READINGS=FILE       the same on an emulated Cortex-M4, with no operating system

SOURCES := $(wildcard src/*.c) examples/replay/replay.c
HEADERS := $(wildcard src/*.h)
CFLAGS ?= -O3
WARNINGS := -std=c99 -Wall -Wextra
CORTEX_M4 := -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16
# The board has its vector table at address 0, and memory up to 4 MB.
MPS2 := --specs=rdimon.specs -Wl,--section-start=.vectors=0,--defsym=__stack=0x400000

replay: $(SOURCES) $(HEADERS)
	$(CC) $(WARNINGS) $(CFLAGS) -Isrc $(SOURCES) -o $@ -lm

replay.elf: $(SOURCES) $(HEADERS) examples/bare_metal/startup.c
	arm-none-eabi-gcc $(WARNINGS) -O2 $(CORTEX_M4) $(MPS2) -Isrc $(filter %.c,$^) -o $@ -lm

.PHONY: qemu
qemu: replay.elf
	@qemu-system-arm -M mps2-an386 -nographic -nic none -semihosting -kernel $< -append "$(READINGS)"
