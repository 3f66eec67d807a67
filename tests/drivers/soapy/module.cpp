// A SoapySDR module for the tests: four receivers that repeat a file of int16 I/Q, in short reads.
//   file=PATH   It is unplugged while that file is missing.
//   lose_at=N   777 snapshots are lost there, with an overflow.
//   stamps=no   It has no clock.      agc=stuck   It cannot turn its automatic gain off.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <fstream>
#include <stdexcept>
#include <thread>

struct FileRadio : SoapySDR::Device {
    SoapySDR::Kwargs args;
    std::vector<uint32_t> rows;
    std::vector<size_t> channels;
    double frequency = 1e9, gain = 10, rate = 1e5;
    long long index = 0, lose_at;
    bool automatic = true, active = false, timed;

    explicit FileRadio(const SoapySDR::Kwargs &given) : args(given) {
        std::ifstream file(args["file"], std::ios::binary);
        for (uint32_t word; file.read(reinterpret_cast<char *>(&word), 4);) rows.push_back(word);
        if (rows.empty()) throw std::runtime_error("no such radio");
        lose_at = args.count("lose_at") ? std::stoll(args["lose_at"]) : -1;
        timed = !args.count("stamps");
    }
    size_t getNumChannels(int) const override { return 4; }
    std::string getNativeStreamFormat(int, size_t, double &scale) const override {
        scale = 2048;
        return "CS16";
    }
    void setGainMode(int, size_t, bool on) override { automatic = on || args.count("agc"); }
    bool getGainMode(int, size_t) const override { return automatic; }
    void setGain(int, size_t, double value) override { gain = std::min(std::round(value), 60.0); }
    double getGain(int, size_t) const override { return gain; }
    void setFrequency(int, size_t, double value, const SoapySDR::Kwargs &) override {
        if (value > 6e9) throw std::runtime_error("the oscillator does not lock");
        frequency = value;
    }
    double getFrequency(int, size_t) const override { return frequency; }
    void setSampleRate(int, size_t, double value) override { rate = 1e6 / std::round(1e6 / value); }
    double getSampleRate(int, size_t) const override { return rate; }
    bool hasHardwareTime(const std::string &) const override { return timed; }
    long long getHardwareTime(const std::string &) const override { return 0; }

    SoapySDR::Stream *setupStream(int, const std::string &, const std::vector<size_t> &wanted,
                                  const SoapySDR::Kwargs &) override {
        channels = wanted;
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }
    int activateStream(SoapySDR::Stream *, int flags, long long at, size_t) override {
        // As on a USRP, several channels must be started at a time to come.
        if (timed && channels.size() > 1 && !(flags & SOAPY_SDR_HAS_TIME && at > 0)) return -2;
        active = true;
        return 0;
    }
    int deactivateStream(SoapySDR::Stream *, int, long long) override { return active = false; }
    int readStream(SoapySDR::Stream *, void *const *buffers, size_t room, int &flags,
                   long long &time_ns, long) override {
        if (!active || !std::ifstream(args["file"])) return SOAPY_SDR_STREAM_ERROR;
        if (index == lose_at) {
            index += 777;
            return SOAPY_SDR_OVERFLOW;
        }
        long long count = std::min<long long>(room, 363);
        if (index < lose_at) count = std::min(count, lose_at - index);
        for (size_t m = 0; m < channels.size(); m++)
            for (long long n = 0; n < count; n++)
                static_cast<uint32_t *>(buffers[m])[n] =
                    rows[((index + n) * 4 + channels[m]) % rows.size()];
        flags = timed ? SOAPY_SDR_HAS_TIME : 0;
        time_ns = 200000000 + std::llround(index * 1e9 / rate);
        index += count;
        std::this_thread::sleep_for(std::chrono::duration<double>(count / rate));
        return static_cast<int>(count);
    }
};

static SoapySDR::Registry entry(
    "file", [](const SoapySDR::Kwargs &args) { return SoapySDR::KwargsList{args}; },
    [](const SoapySDR::Kwargs &args) -> SoapySDR::Device * { return new FileRadio(args); },
    SOAPY_SDR_ABI_VERSION);
