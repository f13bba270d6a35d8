// The one error convention. An operating error throws Error, which holds a kind, an errno value and
// a sentence for the user. A broken invariant stops the process before it can write.
#pragma once

#include <fmt/core.h>

#include <cerrno>
#include <stdexcept>
#include <string>

#include "src/base/ids.h"

namespace fosterfs {

// What an error means for whoever must decide what to do about it. The errno is only for the caller
// of a system call, to whom most of these are the same EIO.
enum class ErrorKind : uint8_t {
  kBadRequest,  // it would be refused again
  kPassing,     // an I/O failed, and the next attempt may well succeed
  kShortage,    // of space, quota, memory, descriptors or threads; it never costs a member
  kDamage,      // stored bytes are wrong, and will stay so
  kMemberDead,  // a member is gone, hangs, or is out of service
};

// What an errno from the system means. EIO is taken to pass, as nothing is given up for that.
ErrorKind kind_of(int code);

class Error : public std::runtime_error {
 public:
  Error(ErrorKind kind, int code, const std::string& message)
      : std::runtime_error(message), kind_(kind), code_(code) {}
  Error(int code, const std::string& message) : Error(kind_of(code), code, message) {}

  ErrorKind kind() const { return kind_; }
  int code() const { return code_; }

  bool is_shortage() const { return kind_ == ErrorKind::kShortage; }
  bool is_damage() const { return kind_ == ErrorKind::kDamage; }

 private:
  ErrorKind kind_;
  int code_;
};

// The code for stored bytes that fail a checksum or make no sense.
inline constexpr int kDamaged = EBADMSG;

template <typename... Args>
[[noreturn]] void fail(int code, fmt::format_string<Args...> format, Args&&... args) {
  throw Error(code, fmt::format(format, std::forward<Args>(args)...));
}

template <typename... Args>
[[noreturn]] void fail(ErrorKind kind, int code, fmt::format_string<Args...> format,
                       Args&&... args) {
  throw Error(kind, code, fmt::format(format, std::forward<Args>(args)...));
}

// Throws the EIO that a program gets for a page which is lost, or is not what points to it expects.
template <typename... Args>
[[noreturn]] void fail_damaged(fmt::format_string<Args...> format, Args&&... args) {
  fail(ErrorKind::kDamage, EIO, format, std::forward<Args>(args)...);
}

// The system's words for an errno value.
std::string describe_errno(int code);

// Throws the current errno, as "<message>: <the system's words>".
template <typename... Args>
[[noreturn]] void fail_errno(fmt::format_string<Args...> format, Args&&... args) {
  const int code = errno;
  fail(code, "{}: {}", fmt::format(format, std::forward<Args>(args)...), describe_errno(code));
}

[[noreturn]] void invariant_broken(const char* condition, const char* file, int line);

}  // namespace fosterfs

// Stays on in release builds. Never use it on stored or user-supplied bytes.
#define FOSTERFS_CHECK(condition) \
  ((condition) ? void() : ::fosterfs::invariant_broken(#condition, __FILE__, __LINE__))

template <typename Tag>
struct fmt::formatter<fosterfs::Id<Tag>> : fmt::formatter<uint64_t> {
  auto format(fosterfs::Id<Tag> id, format_context& context) const {
    auto out = context.out();
    for (const char digit : std::to_string(id.value())) *out++ = digit;
    return out;
  }
};
