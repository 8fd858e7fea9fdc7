/* Whole pages for the flags of coverage.c, which maps a file over them. */
SECTIONS
{
  __sancov_bools : ALIGN(4096) { *(__sancov_bools) . = ALIGN(4096); }
}
INSERT AFTER .data;
