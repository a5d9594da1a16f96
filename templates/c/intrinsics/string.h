/* The one library function that the vector paths call. The compiler expands it in place. */
#define memcpy __builtin_memcpy
