# The release's tests of typed objects, and its examples, pass on today's library.
use v5.36;
use Release;

released_tests_pass('precise');
