fs_sources += files('progress.cc', 'scrubber.cc', 'walker.cc')
