# The release's tests of moving objects pass on today's library.
use v5.36;
use Release;

released_tests_pass('moving');
