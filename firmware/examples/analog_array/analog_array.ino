// Streams four analogue inputs. Record them with:
//
//   testbench capture serial:PORT -o run.h5 --seconds 10
//
// The figures suit an Uno at 115200 baud. Faster boards can raise all of them.

#include <testbench_frame.h>

const uint8_t PINS[] = {A0, A1, A2, A3};
const uint16_t CHANNELS = sizeof PINS;
const uint32_t PERIOD_US = 2000;
const size_t SNAPSHOTS = 8;  // in a frame
const long BAUD = 115200;
const uint32_t SEND_US = 10000000 / BAUD + 20;  // the time that one byte takes, and a margin

// Most boards can be told how many bits to give. They differ in how many they give otherwise.
#if defined(__AVR__) || defined(ESP8266)
const int ADC_BITS = 10;
#else
const int ADC_BITS = 12;
#define SETS_ADC_BITS
#endif

const tb_format FORMAT = {TB_INT16, CHANNELS, 1e6f / PERIOD_US};

int16_t samples[SNAPSHOTS][CHANNELS];
size_t rows = 0;
uint32_t nextIndex = 0;
uint32_t dueUs;

uint8_t frame[TB_FRAME_BYTES(sizeof samples)];
size_t frameBytes = 0;
size_t sentBytes = 0;
bool portTellsRoom;  // on the Uno R4 WiFi, availableForWrite() is always 0

// Centred on zero and stretched to 16 bits, so that the computer sees both rails as clipping.
int16_t readChannel(uint8_t pin) {
  const int32_t top = (1L << ADC_BITS) - 1;
  return (int16_t)((2L * analogRead(pin) - top) * 32767L / top);
}

// If the last frame is still going out, this one is dropped. The next one's index shows the gap.
void finishFrame() {
  if (rows > 0 && sentBytes == frameBytes) {
    frameBytes = tb_encode_frame(frame, sizeof frame, &FORMAT, nextIndex - rows, samples, rows);
    sentBytes = 0;
  }
  rows = 0;
}

void takeSnapshot() {
  const uint32_t missed = (micros() - dueUs) / PERIOD_US;
  if (missed > 0) {
    finishFrame();
    nextIndex += missed;
  }
  // One ADC reads the pins in turn. Calibrate at the working frequency to remove that delay.
  for (uint16_t channel = 0; channel < CHANNELS; channel++) {
    samples[rows][channel] = readChannel(PINS[channel]);
  }
  nextIndex++;
  dueUs += (missed + 1) * PERIOD_US;
  if (++rows == SNAPSHOTS) finishFrame();
}

// Waiting for the port must never make the next snapshot late.
bool canSend() {
  if (portTellsRoom) return Serial.availableForWrite() > 0;
  return (int32_t)(dueUs - micros()) > (int32_t)SEND_US;
}

void setup() {
#ifdef SETS_ADC_BITS
  analogReadResolution(ADC_BITS);
#endif
  Serial.begin(BAUD);
  portTellsRoom = Serial.availableForWrite() > 0;
  Serial.write((uint8_t)0);  // ends any boot text, so that the first frame stands alone
  dueUs = micros();
}

void loop() {
  if ((int32_t)(micros() - dueUs) >= 0) takeSnapshot();
  if (sentBytes < frameBytes && canSend()) Serial.write(frame[sentBytes++]);
}
