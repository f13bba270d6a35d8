scrub_tests = executable('scrub_tests', files('scrub_test.cc'), dependencies: posix_support_dep)
test('scrub', scrub_tests, suite: 'unit', timeout: 300)
