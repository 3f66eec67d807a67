/* Encodes samples in the frame that `testbench capture serial:PORT` reads.
 *
 * C99 with no heap and no state, for processors of either byte order. The frame is laid out byte
 * by byte in docs/devices/serial-frame.md. MIT licence.
 */
#ifndef TESTBENCH_FRAME_H
#define TESTBENCH_FRAME_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Sample types. For I/Q samples add TB_IQ, and store I before Q. */
enum {
    TB_INT8 = 1,
    TB_UINT8 = 2,
    TB_INT16 = 3,
    TB_UINT16 = 4,
    TB_INT32 = 5,
    TB_UINT32 = 6,
    TB_FLOAT32 = 7,
    TB_FLOAT64 = 8,
    TB_IQ = 0x80
};

#define TB_VERSION 1
#define TB_MAX_CHANNELS 1024u
#define TB_MAX_SAMPLE_BYTES 65536ul

/* The room that a frame may need, for this many bytes of samples. */
#define TB_FRAME_BYTES(sample_bytes) ((sample_bytes) + 16 + ((sample_bytes) + 16) / 254 + 2)

typedef struct {
    uint8_t type;
    uint16_t channels;
    float sample_rate_hz; /* 0 if it is not known */
} tb_format;

/* Writes one frame to `out`, with its closing zero, and returns its length.
 *
 * `samples` holds `snapshots` rows of one sample per channel, in the processor's own byte order.
 * `first_index` counts every snapshot taken before this frame, whether it was sent or not: that is
 * how the computer learns of a loss. Let it wrap.
 *
 * Returns 0 and writes nothing if the format is not valid, if there are no samples or too many, or
 * if `capacity` is less than TB_FRAME_BYTES.
 */
size_t tb_encode_frame(uint8_t *out, size_t capacity, const tb_format *format,
                       uint32_t first_index, const void *samples, size_t snapshots);

/* One more byte of a CRC-32, which starts at 0xFFFFFFFF and is inverted at the end. */
uint32_t tb_crc_add(uint32_t crc, uint8_t byte);

#ifdef __cplusplus
}
#endif

#endif
