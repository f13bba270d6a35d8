// Adding and removing one name: the two index records, the way back from the inode, and the counts
// of links and entries. An edit may remove one name of an inode, and then add one.
#pragma once

#include "fs/posix/edit.h"

namespace fosterfs::posix {

// `cookie` is that of the same name, if the edit has just removed it, so that listings under way
// see the name once.
void add_entry(Edit& edit, Inode& directory, std::string_view name, Inode& child,
               std::optional<uint64_t> cookie = std::nullopt);

// Only the directory's part: the index records and its count of entries.
void erase_entry(Edit& edit, Inode& directory, const Entry& entry);

// A child directory keeps its own link count, as it may be about to get another name.
void remove_entry(Edit& edit, Inode& directory, const Entry& entry, Inode& child);

// As remove_entry, for good. A child directory must be empty.
void delete_entry(Edit& edit, Inode& directory, const Entry& entry, Inode& child);

}  // namespace fosterfs::posix
