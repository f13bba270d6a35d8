check_tests = executable('check_tests', files('check_test.cc'), dependencies: posix_support_dep)
test('check', check_tests, suite: 'unit', timeout: 300)
