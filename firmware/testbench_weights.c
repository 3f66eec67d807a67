#include "testbench_weights.h"

#define HEADER_BYTES 12
#define CRC_RESIDUE 0xDEBB20E3ul /* what is left after any bytes and their own CRC */

static void keep(tb_decoder *d, uint8_t byte)
{
    if (d->length < d->capacity)
        d->bytes[d->length++] = byte;
    else
        d->overran = 1;
}

static uint16_t word_at(const uint8_t *bytes)
{
    return (uint16_t)(bytes[0] | (uint16_t)bytes[1] << 8);
}

static int16_t signed_word_at(const uint8_t *bytes)
{
    const int32_t word = word_at(bytes);

    return (int16_t)(word < 0x8000 ? word : word - 0x10000);
}

static int holds_weights(const tb_decoder *d, uint16_t channels)
{
    uint32_t crc = 0xFFFFFFFF;
    size_t i;

    if (d->overran || d->left || d->length != TB_WEIGHTS_BYTES((size_t)channels))
        return 0;
    for (i = 0; i < d->length; i++)
        crc = tb_crc_add(crc, d->bytes[i]);
    return crc == CRC_RESIDUE && d->bytes[0] == TB_VERSION && d->bytes[1] == (TB_INT16 | TB_IQ) &&
           word_at(d->bytes + 2) == channels;
}

int tb_decode_weights(tb_decoder *d, uint8_t byte, tb_weight *weights, uint16_t channels,
                      uint32_t *index)
{
    int is_sound;
    size_t m;

    if (byte != 0 && d->left != 0) {
        keep(d, byte);
        d->left--;
        return 0;
    }
    if (byte != 0) {
        if (d->owes_zero)
            keep(d, 0);
        d->left = (uint8_t)(byte - 1);
        d->owes_zero = byte != 0xFF;
        return 0;
    }
    is_sound = holds_weights(d, channels);
    for (m = 0; is_sound && m < channels; m++) {
        weights[m].re = signed_word_at(d->bytes + HEADER_BYTES + 4 * m);
        weights[m].im = signed_word_at(d->bytes + HEADER_BYTES + 4 * m + 2);
    }
    if (is_sound && index)
        *index = word_at(d->bytes + 4) | (uint32_t)word_at(d->bytes + 6) << 16;
    d->length = 0;
    d->left = d->owes_zero = d->overran = 0;
    return is_sound;
}
