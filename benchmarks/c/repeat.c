/* Keeps Python's cost of a call out of the timing. */
void run(void *input, void *output, long blocks);

void repeat(void *input, void *output, int blocks, int times)
{
    while (times-- > 0) {
        run(input, output, blocks);
    }
}
