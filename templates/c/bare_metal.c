/* What a compiler may call even in freestanding code. */
#include <stddef.h>

void *memmove(void *to, const void *from, size_t size)
{
    volatile unsigned char *target = to;
    const unsigned char *source = from;
    for (size_t index = 0; index < size; index++) {
        const size_t byte = target < source ? index : size - 1 - index;
        target[byte] = source[byte];
    }
    return to;
}

void *memcpy(void *to, const void *from, size_t size) { return memmove(to, from, size); }

void *memset(void *to, int value, size_t size)
{
    for (size_t index = 0; index < size; index++) {
        ((volatile unsigned char *)to)[index] = (unsigned char)value;
    }
    return to;
}
