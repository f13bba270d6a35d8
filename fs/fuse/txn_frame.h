// The ioctl of transactions. Programs carry this layout with them in the C library, so it may
// gain commands and never change. It needs nothing but the C library of the system.
#pragma once

#include <sys/ioctl.h>

#include <array>
#include <cstddef>
#include <cstdint>

namespace fosterfs {

// The ioctl goes to a directory: for the first two one of the plain mount, else one of the view.
enum class TxnCommand : uint32_t {
  kBegin = 1,   // replies with the view's path from the volume's root, without a leading slash
  kList = 2,    // replies, for each: that path, the owner, the process, its age and its idle time
  kCommit = 3,  // a conflict is EAGAIN, with the path as the text
  kAbort = 4,   // replies with the path of a conflict that it had, if any
  kDiff = 5,    // takes a cursor; replies with the next or an empty one, then letters and paths
};

struct TxnFrame {
  TxnCommand command = TxnCommand::kList;
  // For kBegin. With zero, the transaction lasts as long as the calling process.
  uint32_t idle_seconds = 0;
  int32_t error = 0;        // in the reply; the text is then a sentence
  uint32_t still_open = 0;  // in the reply to a commit that has failed
  uint32_t size = 0;        // of the text
  std::array<char, 16000> text{};
};

// How the name of the directory above a view begins.
inline constexpr const char* kViewPrefix = ".txn-";
inline constexpr uint32_t kDefaultIdleSeconds = 60 * 60;

static_assert(sizeof(TxnFrame) <= _IOC_SIZEMASK);
inline constexpr unsigned kTxnIoctl = _IOWR(0xF0, 0x58, TxnFrame);

}  // namespace fosterfs
