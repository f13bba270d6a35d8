src_deps = [
  dependency('threads'),
  dependency('fmt'),
  dependency('libxxhash'),
  dependency('absl_btree'),
  dependency('absl_flat_hash_map'),
]
src_sources = files(
  'base/aligned_buffer.cc',
  'base/checksum.cc',
  'base/error.cc',
  'base/ids.cc',
  'base/lock_order.cc',
  'base/range_set.cc',
  'member/features.cc',
  'member/superblock.cc',
  'page/node.cc',
  'page/node_ops.cc',
  'page/redo.cc',
)
subdir('io')

src_args = []
if cpp.has_header('xxh_x86dispatch.h') and cpp.has_function('XXH3_64bits_withSeed_dispatch', dependencies: dependency('libxxhash'))
  src_args += '-DFOSTERFS_XXH_DISPATCH'
endif

src_lib = library('fosterfs_src', src_sources, cpp_args: src_args, include_directories: root_include, dependencies: src_deps)
src_dep = declare_dependency(link_with: src_lib, include_directories: root_include, dependencies: src_deps)
