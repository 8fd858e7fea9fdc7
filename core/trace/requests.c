#include "core/trace/requests.h"

#include "core/trace/kernel_roots.h"
#include "core/trace/readable.h"

#include <sys/uio.h>

#define REQUEST_BITS 13
#define PROBES 16
#define MOST_REGISTERED 1024

/* From <linux/io_uring.h>, which older distributions lack. */
enum registration {
    REGISTER_BUFFERS = 0,
    UNREGISTER_BUFFERS = 1,
    REGISTER_TAGGED_FILES = 13,
    UPDATE_TAGGED_FILES = 14,
    REGISTER_TAGGED_BUFFERS = 15,
    UPDATE_TAGGED_BUFFERS = 16,
    REGISTER_BUFFER_RING = 22,
};
#define BY_REGISTERED_RING (1U << 31)
struct tagged_resources {
    uint32_t count, flags;
    uint64_t reserved, data, tags;
};
struct tagged_update {
    uint32_t offset, reserved;
    uint64_t data, tags;
    uint32_t count;
};

/* An AIO event names its request and its data, but not its buffer. Addresses are inverted here, to keep no block. */
static struct request {
    _Atomic uintptr_t control;
    _Atomic uintptr_t buffer;
} requests[(1 << REQUEST_BITS) + PROBES];

/* The ring is a descriptor or an index, plus one. */
static struct registered {
    _Atomic uint64_t ring;
    _Atomic uintptr_t buffer;
} registered[MOST_REGISTERED];

static struct request *first_request(uintptr_t control)
{
    return &requests[hash_mix(0, control) >> (64 - REQUEST_BITS)];
}

/* If a control block is in flight twice, an event does not tell which buffer has come back, so both stay pinned. */
static void remember_buffer(uintptr_t control, uintptr_t buffer)
{
    struct request *slots = first_request(control);
    for (size_t i = 0; i < PROBES; i++)
        if (atomic_load(&slots[i].control) == ~control) {
            atomic_store(&slots[i].buffer, 0);
            buffer = 0;
        }
    for (size_t i = 0; i < PROBES; i++) {
        uintptr_t vacant = 0;
        if (atomic_compare_exchange_strong(&slots[i].control, &vacant, ~control)) {
            atomic_store(&slots[i].buffer, buffer ? ~buffer : 0);
            return;
        }
    }
}

static void pin_vector(uintptr_t start, size_t count)
{
    const struct iovec *vector = (const struct iovec *)start;
    if (count <= UIO_MAXIOV && readable_check(range_of(start, count * sizeof *vector)))
        for (size_t i = 0; i < count; i++)
            kernel_roots_pin((uintptr_t)vector[i].iov_base);
}

void requests_pin(const struct iocb *control)
{
    const bool plain = control->aio_lio_opcode == IOCB_CMD_PREAD || control->aio_lio_opcode == IOCB_CMD_PWRITE;
    kernel_roots_pin((uintptr_t)control);
    kernel_roots_pin(control->aio_data);
    if (plain)
        kernel_roots_pin(control->aio_buf);
    else if (control->aio_lio_opcode == IOCB_CMD_PREADV || control->aio_lio_opcode == IOCB_CMD_PWRITEV)
        pin_vector(control->aio_buf, control->aio_nbytes);
    remember_buffer((uintptr_t)control, plain ? control->aio_buf : 0);
}

/* One that was submitted past the shims has no record, and no pins to undo. */
void requests_release(uintptr_t control, uint64_t data)
{
    struct request *slots = first_request(control);
    for (size_t i = 0; i < PROBES; i++) {
        uintptr_t expected = ~control;
        if (atomic_load(&slots[i].control) != expected)
            continue;
        const uintptr_t buffer = atomic_exchange(&slots[i].buffer, 0);
        if (buffer)
            kernel_roots_unpin(~buffer);
        if (!atomic_compare_exchange_strong(&slots[i].control, &expected, 0))
            continue;
        kernel_roots_unpin(control);
        kernel_roots_unpin(data);
        return;
    }
}

static void pin_buffers(uint64_t ring, uint64_t vector, size_t count)
{
    struct registered *slot = registered;
    for (size_t i = 0; vector && i < count; i++) {
        const uintptr_t buffer = (uintptr_t)((const struct iovec *)vector)[i].iov_base;
        kernel_roots_pin(buffer);
        for (uint64_t vacant = 0; buffer && slot < registered + MOST_REGISTERED; slot++, vacant = 0)
            if (atomic_compare_exchange_strong(&slot->ring, &vacant, ring)) {
                atomic_store(&slot->buffer, ~buffer);
                break;
            }
    }
}

static void release_buffers(uint64_t ring)
{
    for (struct registered *slot = registered; slot < registered + MOST_REGISTERED; slot++) {
        const uintptr_t buffer = atomic_load(&slot->ring) == ring ? atomic_exchange(&slot->buffer, 0) : 0;
        if (buffer) {
            kernel_roots_unpin(~buffer);
            atomic_store(&slot->ring, 0);
        }
    }
}

/* They come back through the completion ring, unseen. */
static void pin_tags(uint64_t tags, size_t count)
{
    for (size_t i = 0; tags && i < count; i++)
        kernel_roots_pin(((const uint64_t *)tags)[i]);
}

/* An update's result is the number of entries that the kernel has read. */
void requests_note_registration(const long *arguments, long result)
{
    const unsigned opcode = (unsigned)arguments[1];
    const uint64_t ring = ((uint64_t)(opcode & BY_REGISTERED_RING) << 1 | (unsigned)arguments[0]) + 1;
    const struct tagged_resources *resources = (const struct tagged_resources *)arguments[2];
    const struct tagged_update *update = (const struct tagged_update *)arguments[2];
    switch (opcode & ~BY_REGISTERED_RING) {
    case REGISTER_BUFFERS:
        pin_buffers(ring, (uint64_t)arguments[2], (unsigned)arguments[3]);
        break;
    case UNREGISTER_BUFFERS:
        release_buffers(ring);
        break;
    case REGISTER_TAGGED_BUFFERS:
        pin_buffers(ring, resources->data, resources->count);
        /* fall through */
    case REGISTER_TAGGED_FILES:
        pin_tags(resources->tags, resources->count);
        break;
    case UPDATE_TAGGED_BUFFERS:
        pin_buffers(ring, update->data, (size_t)result);
        /* fall through */
    case UPDATE_TAGGED_FILES:
        pin_tags(update->tags, (size_t)result);
        break;
    case REGISTER_BUFFER_RING:
        kernel_roots_pin(*(const uint64_t *)arguments[2]);
        break;
    default:
        break;
    }
}
