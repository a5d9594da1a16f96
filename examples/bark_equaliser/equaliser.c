/* Applies a gain to each band. Reads raw 16-bit samples from standard input, and writes them to standard output. */
#include <stdio.h>

#include "bark.h"

#define UNITY 256

static const int starts[BARK_BANDS + 1] = BARK_BAND_STARTS;
static const int32_t gains[BARK_BANDS] = {
#include "gains.inc"
};

int main(void)
{
    static bark_analysis analysis;
    static bark_synthesis synthesis;
    bark_sample pcm[BARK_PERIOD];
    bark_subband words[BARK_FRAME_WORDS];
    const int64_t most = ((int64_t)1 << (BARK_SUBBAND_BITS - 1)) - 1;

    bark_analysis_init(&analysis);
    bark_synthesis_init(&synthesis);
    while (fread(pcm, sizeof pcm, 1, stdin) == 1) {
        bark_analyze(&analysis, pcm, 1, words, 1);
        for (int band = 0; band < BARK_BANDS; band++) {
            for (int word = starts[band]; word < starts[band + 1]; word++) {
                const int64_t scaled = (int64_t)words[word] * gains[band] / UNITY;
                words[word] = (bark_subband)(scaled > most ? most : scaled < -most ? -most : scaled);
            }
        }
        bark_synthesize(&synthesis, words, pcm, 1, 1);
        if (fwrite(pcm, sizeof pcm, 1, stdout) != 1)
            return 1;
    }
    return 0;
}
