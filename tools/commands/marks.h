// Shows the marks of an archive.
#pragma once

#include "archive/archive.h"
#include "tools/cli/listing.h"

namespace fosterfs {

void print_marks(const archive::Archive& archive, const char* indent);
void list_marks(const archive::Archive& archive, Listing& out);

}  // namespace fosterfs
