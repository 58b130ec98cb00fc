# make            builds the example
# make library    builds libcontroller.a, also for another machine; see README.md

CFLAGS ?= -O2
DIALECT = -std=c99 -Wall -Wextra -ffp-contract=fast -fno-math-errno
OBJECTS = controller.o ipm.o newton.o riccati.o search.o restore.o start.o limits.o sizes.o \
          evaluate.o implicit.o feedback.o model.o calls.o setup.o

example: example.o $(OBJECTS)
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ -lm

library: libcontroller.a

libcontroller.a: $(OBJECTS)
	$(AR) rcs $@ $^

%.o: %.c $(wildcard *.h)
	$(CC) $(DIALECT) $(CFLAGS) -c -o $@ $<

clean:
	rm -f example libcontroller.a example.o $(OBJECTS)

.PHONY: library clean
