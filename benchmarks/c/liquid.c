/* liquid-dsp's polyphase channelizer, 32 bands by 512 taps, on complex floats. */
#include <complex.h>
#include <liquid/liquid.h>

float taps[512];
static firpfbch_crcf bank;

void start(void) { bank = firpfbch_crcf_create(LIQUID_ANALYZER, 32, 16, taps); }

void run(float complex *samples, float complex *subbands, long blocks)
{
    for (long at = 0; at < 128 * blocks; at += 32) {
        firpfbch_crcf_analyzer_execute(bank, samples + at, subbands + at);
    }
}
