fuse_tests = executable(
  'fuse_tests',
  files('recent_callers_test.cc'),
  dependencies: [fs_dep, support_dep],
)
test('fuse', fuse_tests, suite: 'unit', timeout: 120)
