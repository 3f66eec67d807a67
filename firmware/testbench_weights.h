/* Decodes the weights that `testbench run --weights-to` sends, a byte at a time.
 *
 * C99 with no heap, for processors of either byte order. It needs testbench_frame.c beside it.
 * docs/outputs.md describes the frame. MIT licence.
 */
#ifndef TESTBENCH_WEIGHTS_H
#define TESTBENCH_WEIGHTS_H

#include "testbench_frame.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The room that a decoder needs for this many channels. */
#define TB_WEIGHTS_BYTES(channels) (4 * (channels) + 16)

/* Set `bytes` and `capacity`, and leave the rest zero: tb_decoder d = {room, sizeof room}; */
typedef struct {
    uint8_t *bytes;
    size_t capacity;
    size_t length;
    uint8_t left; /* bytes still to come of the current COBS piece */
    uint8_t owes_zero;
    uint8_t overran;
} tb_decoder;

/* The output is the sum of each channel times the conjugate of its weight. */
typedef struct {
    int16_t re, im;
} tb_weight;

/* Takes the next byte. If that ends a sound frame of exactly `channels` weights, it fills `weights`
 * and `index` (which may be NULL), and returns 1. Otherwise it touches neither, and returns 0.
 */
int tb_decode_weights(tb_decoder *decoder, uint8_t byte, tb_weight *weights, uint16_t channels,
                      uint32_t *index);

#ifdef __cplusplus
}
#endif

#endif
