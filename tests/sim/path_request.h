#pragma once

#include "tests/fs/posix/model.h"
#include "tests/support/memory_member.h"

namespace fosterfs::sim {

// A random request that names its files by path, so that it can be repeated in another order. Few
// paths are in use, so requests meet often.
class PathRequest {
 public:
  using Path = std::vector<std::string>;

  explicit PathRequest(testing::Dice& dice);

  // Each returns all that the caller learns, failures included. The file system goes first, since
  // it chooses the inode numbers.
  std::string run(FileSystem& fs);
  std::string run(testing::Model& model) const;
  std::string text() const;

 private:
  enum class Kind : uint8_t {
    kCreate,
    kMkdir,
    kUnlink,
    kRmdir,
    kRename,
    kExchange,
    kLink,
    kWrite,
    kScatter,  // a page in each of many extents
    kTruncate,
    kPunch,
    kChmod,
    kXattr,
    kRead,
    kList,
    kFill,  // makes or removes many names, so that an install takes several batches
    kCount,
  };

  template <typename Side>
  std::string run_on(Side& side) const;
  template <typename Side>
  void fill(Side& side, InodeId directory) const;

  Kind kind_;
  Path path_;
  Path other_;
  uint64_t offset_;
  Bytes bytes_;
  std::vector<InodeId> made_;
};

// A description of files less their times, which a commit does not take from one serial order.
std::string without_times(const std::string& description);

}  // namespace fosterfs::sim
