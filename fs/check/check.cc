#include "fs/check/check.h"

#include <utility>

#include "fs/check/content_check.h"
#include "fs/check/name_check.h"
#include "fs/engine/store/lost_keys.h"
#include "fs/txn/committed_store.h"
#include "src/io/retry.h"

namespace fosterfs {
namespace check {
namespace {

using posix::Inode;
using posix::Kind;
using posix::kNoInode;
using posix::ParsedKey;

// One pass over all records, in which those of an inode follow its inode record.
class RecordCheck {
 public:
  RecordCheck(txn::CommittedStore& store, Findings& findings, SpaceCheck& space)
      : store_(store), findings_(findings), space_(space) {}

  void run() {
    guarded(kNoInode, [this] { lease_ = posix::load_lease(store_); });
    guarded(kNoInode, [this] { check_root(); });
    const bool complete = scan_all();
    const std::optional<uint64_t> hidden = count_hidden_inodes();
    const uint64_t counted = store_.usage().inodes - hidden.value_or(0);
    if (complete && hidden && counted != findings_.report().inodes) {
      findings_.problem(fmt::format("the volume counts {} inodes, but has {}", counted,
                                    findings_.report().inodes));
    }
  }

 private:
  // Turns what `check` throws into a problem of the inode, or of the volume.
  void guarded(InodeId inode, FunctionRef<void()> check) {
    try {
      check();
    } catch (const Error& error) {
      findings_.triage(error);
      if (inode) {
        findings_.problem(inode, error.what());
      } else {
        findings_.problem(error.what());
      }
    }
  }

  // What unfinished transactions have left is no problem: the next mount sweeps it away.
  std::optional<uint64_t> count_hidden_inodes() {
    try {
      const auto hidden = store_.survey_hidden([this](PageId page) { space_.page_in_use(page); });
      findings_.report().pending_orphans += hidden.transactions;
      return hidden.inodes;
    } catch (const Error& error) {
      findings_.triage(error);
      // A lost node that also holds the last files has been reported with them.
      if (!lost_the_end_) findings_.problem(fmt::format("transactions: {}", error.what()));
      space_.expect_unused_pages();
      return std::nullopt;
    }
  }

  void check_root() {
    const std::optional<Inode> root = posix::find_inode(store_, kRootInode);
    if (!root || !root->is_directory() || root->links == 0) {
      fail(kDamaged, "the volume has no root directory");
    }
  }

  // Returns whether every record could be read.
  bool scan_all() {
    bool complete = true;
    scan_past_losses(
        store_, {}, {},
        [this](KeyView key, ByteView value) {
          guarded(kNoInode, [&] { visit(ParsedKey(key), value); });
          return true;
        },
        [&](const LostKeys& error) {
          complete = false;
          pass_over(error);
        });
    end_inode();
    return complete;
  }

  void pass_over(const LostKeys& error) {
    const bool lost = findings_.triage(error);
    findings_.problem(
        fmt::format("records after those of inode {} cannot be read: {}", position_, error.what()));
    space_.expect_unused_pages();
    lost_the_end_ = error.keys().high.empty();
    if (!inode_) return;
    const InodeId id = inode_->id;
    if (!error.keys().overlaps(posix::inode_key(id), posix::inode_key(id + 1))) return;
    // Its counts cannot be checked, and its remaining records are skipped.
    if (lost && inode_->links > 0) findings_.damaged_file(id, "some of its records are lost");
    inode_.reset();
  }

  void visit(const ParsedKey& key, ByteView value) {
    position_ = std::max(position_, key.inode);
    if (inode_ && inode_->id != key.inode) end_inode();
    guarded(key.inode, [&] {
      if (key.inode == kNoInode) {
        volume_record(key, value);
      } else if (key.kind == Kind::kInode && key.suffix.empty()) {
        begin_inode(key.inode, value);
      } else if (inode_) {
        inode_record(key, value);
      } else if (std::exchange(last_without_inode_, key.inode) != key.inode) {
        fail(kDamaged, "it has records, but no inode record");
      }
    });
  }

  void volume_record(const ParsedKey& key, ByteView value) {
    // The last two are hints, which a mount drops if it cannot decode them.
    const bool single =
        key.kind == Kind::kLease || key.kind == Kind::kScrub || key.kind == Kind::kDamage;
    if (single && key.suffix.empty()) return;
    if (key.kind == Kind::kSalvage)
      fail(kDamaged, "a salvage was cut short, and must be run again");
    if (key.kind == Kind::kUnlinked) {
      const InodeId id(key.number());
      const std::optional<Inode> inode = posix::find_inode(store_, id);
      if (!inode || inode->links > 0) {
        fail(kDamaged, "inode {} has an orphan record, but is not unlinked", id);
      }
    } else if (key.kind == Kind::kTruncation) {
      const posix::Truncation truncation = posix::Truncation::decode(key, value);
      const std::optional<Inode> inode = posix::find_inode(store_, truncation.inode);
      if (!inode || inode->truncations == 0) {
        fail(kDamaged, "inode {} does not know of its orphan record", truncation.inode);
      }
      if (truncation.lsn > store_.end_lsn()) {
        fail(kDamaged, "the orphan record of inode {} has an LSN from the future",
             truncation.inode);
      }
    } else {
      fail_unknown(key);
    }
    ++findings_.report().pending_orphans;
  }

  void begin_inode(InodeId id, ByteView value) {
    ++findings_.report().inodes;
    last_without_inode_ = id;  // A malformed inode record is reported once, here.
    const Inode inode = Inode::decode(id, value);
    inode_ = inode;
    if (inode.is_directory()) ++findings_.report().directories;
    if (lease_ && id >= lease_) findings_.problem(id, "its number is yet to be issued");
    guarded(id, [&] { content_.begin(inode); });
    names_.begin(inode);
  }

  void inode_record(const ParsedKey& key, ByteView value) {
    switch (key.kind) {
      case Kind::kLink:
        return names_.link(key);
      case Kind::kName:
      case Kind::kCookie:
        return names_.entry(key, value);
      case Kind::kXattr:
        return content_.xattr_piece(key, value);
      case Kind::kInline:
        return content_.inline_piece(key, value);
      case Kind::kExtent:
        return content_.extent(key, value);
      default:
        fail_unknown(key);
    }
  }

  void end_inode() {
    if (!inode_) return;
    content_.end();
    guarded(inode_->id, [this] { names_.end(); });
    inode_.reset();
  }

  [[noreturn]] static void fail_unknown(const ParsedKey& key) {
    fail(kDamaged, "a record is of the unknown kind {}", static_cast<unsigned>(key.kind));
  }

  txn::CommittedStore& store_;
  Findings& findings_;
  SpaceCheck& space_;
  ContentCheck content_{store_, findings_, space_};
  NameCheck names_{store_, findings_};
  InodeId lease_;
  InodeId position_;
  bool lost_the_end_ = false;
  InodeId last_without_inode_;
  std::optional<Inode> inode_;  // whose records are being visited
};

void check_archive(const Volume& volume, Findings& findings, const CheckOptions& options) {
  archive::Verification progress;
  for (bool more = true; more;) {
    try {
      more = with_retries(volume.clock(), [&] { return volume.verify_archive(progress); });
    } catch (const Error& error) {
      if (error.is_shortage()) throw;
      progress.damage.emplace_back(error.what());
      more = false;
    }
    if (options.archive_progress)
      options.archive_progress(progress.done_bytes, progress.total_bytes);
  }
  for (const std::string& damage : progress.damage) findings.problem("the archive: " + damage);
}

}  // namespace
}  // namespace check

CheckReport check_volume(Volume& volume, const CheckOptions& options) try {
  txn::CommittedStore store(volume.store());
  check::Findings findings(store, options);
  check::SpaceCheck space(findings, store.usage());
  check::RecordCheck(store, findings, space).run();
  try {
    volume.check_structure(space);
    if (!findings.report().unanswered) space.finish();
  } catch (const Error& error) {
    space.unreadable(error);
  }
  if (findings.report().unanswered) {
    findings.problem("the check is incomplete, as a member did not answer; run it again");
  }
  if (options.archive) check::check_archive(volume, findings, options);
  findings.report().pages_repaired = volume.status().pages_repaired;
  return std::move(findings.report());
} catch (const Error& error) {
  if (!error.is_shortage()) throw;
  fail(error.kind(), error.code(), "the check could not finish, and must be run again: {}",
       error.what());
}

}  // namespace fosterfs
