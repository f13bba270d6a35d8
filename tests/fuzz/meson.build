fuzz_deps = [tools_dep, volume_support_dep, test_log_dep]
fuzz_lib = static_library(
  'fosterfs_fuzz',
  files('control.cc', 'log.cc', 'option.cc', 'page.cc', 'run.cc', 'specimen.cc', 'superblock.cc'),
  dependencies: fuzz_deps,
)
test('fuzz', executable('fuzz_tests', 'fuzz_test.cc', link_with: fuzz_lib, dependencies: fuzz_deps), suite: 'unit')

if cpp.get_id() == 'clang'
  executable(
    'fuzzer',
    'main.cc',
    link_with: fuzz_lib,
    link_args: '-fsanitize=fuzzer',
    dependencies: fuzz_deps,
    build_by_default: false,
  )
endif
