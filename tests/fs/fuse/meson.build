fuse_tests = executable(
  'fuse_tests',
  files('dispatcher_test.cc', 'recent_callers_test.cc'),
  dependencies: [fs_dep, support_dep],
)
test('fuse', fuse_tests, suite: 'unit', timeout: 120)
