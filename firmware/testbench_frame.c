#include "testbench_frame.h"

#define FULL_PIECE 255

/* Stuffs bytes with COBS as they come, and keeps their CRC. */
typedef struct {
    uint8_t *code; /* where the length of the current piece goes */
    uint8_t *next;
    uint32_t crc;
} encoder;

/* The CRC-32 of zlib, four bits at a time: a table that the smallest processors can spare. */
uint32_t tb_crc_add(uint32_t crc, uint8_t byte)
{
    static const uint32_t table[16] = {
        0x00000000, 0x1DB71064, 0x3B6E20C8, 0x26D930AC, 0x76DC4190, 0x6B6B51F4,
        0x4DB26158, 0x5005713C, 0xEDB88320, 0xF00F9344, 0xD6D6A3E8, 0xCB61B38C,
        0x9B64C2B0, 0x86D3D2D4, 0xA00AE278, 0xBDBDF21C,
    };
    crc ^= byte;
    crc = (crc >> 4) ^ table[crc & 15];
    return (crc >> 4) ^ table[crc & 15];
}

static void end_piece(encoder *e)
{
    *e->code = (uint8_t)(e->next - e->code);
    e->code = e->next++;
}

static void put_byte(encoder *e, uint8_t byte)
{
    e->crc = tb_crc_add(e->crc, byte);
    if (e->next - e->code == FULL_PIECE)
        end_piece(e);
    if (byte == 0)
        end_piece(e);
    else
        *e->next++ = byte;
}

/* Sends `count` values of `size` bytes each, least significant byte first. */
static void put_values(encoder *e, const void *values, size_t size, size_t count)
{
    const uint16_t one = 1;
    const size_t flip = *(const uint8_t *)&one ? 0 : size - 1; /* sizes are powers of two */
    size_t i;

    for (i = 0; i < size * count; i++)
        put_byte(e, ((const uint8_t *)values)[i ^ flip]);
}

static size_t part_bytes(uint8_t type)
{
    static const uint8_t bytes[] = {0, 1, 1, 2, 2, 4, 4, 4, 8};
    const uint8_t part = type & (TB_IQ - 1);

    return part < sizeof bytes ? bytes[part] : 0;
}

size_t tb_encode_frame(uint8_t *out, size_t capacity, const tb_format *format,
                       uint32_t first_index, const void *samples, size_t snapshots)
{
    const size_t size = part_bytes(format->type);
    const uint32_t row_parts = (uint32_t)format->channels * (format->type & TB_IQ ? 2 : 1);
    const uint32_t row_bytes = row_parts * (uint32_t)size;
    uint32_t crc;
    encoder e;

    if (row_bytes == 0 || format->channels > TB_MAX_CHANNELS)
        return 0;
    if (snapshots == 0 || snapshots > TB_MAX_SAMPLE_BYTES / row_bytes)
        return 0;
    if (capacity < TB_FRAME_BYTES(row_bytes * snapshots))
        return 0;

    e.code = out;
    e.next = out + 1;
    e.crc = 0xFFFFFFFF;
    put_byte(&e, TB_VERSION);
    put_byte(&e, format->type);
    put_values(&e, &format->channels, 2, 1);
    put_values(&e, &first_index, 4, 1);
    put_values(&e, &format->sample_rate_hz, 4, 1);
    put_values(&e, samples, size, (size_t)row_parts * snapshots);
    crc = ~e.crc;
    put_values(&e, &crc, 4, 1);
    end_piece(&e);
    *e.code = 0;
    return (size_t)(e.next - out);
}
