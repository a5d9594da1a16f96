/* BlueZ's SBC analysis alone. It is private to libsbc 2.0, so this declares the part of its state that it needs. */
#include <stdint.h>
#include <string.h>

#define LINE 328

typedef struct encoder {
    int position;
    uint8_t frames_a_call;
    int16_t lines[2][LINE] __attribute__((aligned(16)));
    void *analyze4;
    void (*analyze8)(struct encoder *, int16_t *line, int32_t *words, int stride);
    void *input4[2];
    int (*input8)(int position, const void *pcm, int16_t lines[2][LINE], int samples, int channels);
    void *others[3];
    const char *path;
} encoder;

void sbc_init_primitives(encoder *);

static encoder state;

void start(void)
{
    memset(&state, 0, sizeof state);
    state.position = (LINE - 72) & ~7;
    state.frames_a_call = 4;
    sbc_init_primitives(&state);
}

const char *path(void) { return state.path; }

void run(const int16_t *pcm, int32_t *words, long blocks)
{
    for (; blocks > 0; blocks--, pcm += 128) {
#ifndef KERNEL_ONLY
        state.position = state.input8(state.position, pcm, state.lines, 128, 1);
#else
        state.position = 0;
#endif
        for (int quarter = 3; quarter >= 0; quarter--, words += 32) {
            state.analyze8(&state, &state.lines[0][state.position + 32 * quarter], words, 8);
        }
    }
}
