#include "core/elf/own_image.h"

#include <elf.h>

/* The linker's name for the first byte of this library. */
INTERNAL const Elf64_Ehdr own_header __asm__("__ehdr_start");

struct range own_image_pages(void)
{
    const uintptr_t start = (uintptr_t)&own_header;
    const Elf64_Phdr *segments = (const Elf64_Phdr *)(start + own_header.e_phoff);
    uintptr_t end = 0;
    for (size_t i = 0; i < own_header.e_phnum; i++)
        end = segments[i].p_type == PT_LOAD ? segments[i].p_vaddr + segments[i].p_memsz : end;
    return (struct range){start, align_up(end + (own_header.e_type == ET_DYN ? start : 0), PAGE_BYTES)};
}
