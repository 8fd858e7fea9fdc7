/* A periodic collision detector, after the CDx benchmark of the Schism paper. Each radar frame gives new positions.
 * The motions since the last frame are hashed into the squares of a grid, and those that share a square are tested
 * in pairs. Nothing is pooled: every frame allocates its objects afresh. */
#include "heap.h"

#include <math.h>
#include <stdlib.h>

enum { AIRCRAFT = 1000, BUCKETS = 1024, ORBITS = 40 };

#define PERIOD (4 * MILLISECOND)
#define SQUARE 8.0    /* the side of a grid square */
#define PROXIMITY 1.0 /* closer than this is a collision */

typedef struct vector {
    double x, y, z;
} vector;
HEAP_LEAF_TYPE(vector);

typedef struct motion {
    vector *from, *to;
    struct motion *next;
    size_t aircraft;
} motion;
HEAP_TYPE(motion, from, to, next);

typedef struct visit {
    motion *visitor;
    struct visit *next;
} visit;
HEAP_TYPE(visit, visitor, next);

typedef struct square {
    visit *visits;
    struct square *next;
    long column, row;
} square;
HEAP_TYPE(square, visits, next);

typedef struct collision {
    vector *place;
    struct collision *next;
    size_t first, second;
} collision;
HEAP_TYPE(collision, place, next);

static vector *new_vector(double x, double y, double z)
{
    vector *made = heap_new(vector);
    *made = (vector){x, y, z};
    return made;
}

/* The aircraft fly both ways round circles that cross. */
static vector *locate(size_t aircraft, uint64_t frame)
{
    const size_t orbit = aircraft % ORBITS;
    const double radius = 30 + 2.0 * (double)orbit;
    const double angle = (double)aircraft + (aircraft % 3 ? 2.0 : -3.0) * (double)frame / radius;
    return new_vector(radius * cos(angle) + (double)(orbit % 5) * 20, radius * sin(angle), (double)(aircraft % 4));
}

static motion *read_radar(heap_refs *positions, uint64_t frame)
{
    motion *motions = NULL;
    for (size_t aircraft = 0; aircraft < AIRCRAFT; aircraft++) {
        vector *from = heap_refs_load(positions, aircraft), *to = locate(aircraft, frame);
        motion *made = heap_new(motion);
        heap_store(made, from, from);
        heap_store(made, to, to);
        heap_store(made, next, motions);
        made->aircraft = aircraft;
        heap_refs_store(positions, aircraft, to);
        motions = made;
    }
    return motions;
}

static void enter_square(heap_refs *grid, long column, long row, motion *visitor)
{
    const size_t bucket = (size_t)(column * 37 + row) % BUCKETS;
    square *first = heap_refs_load(grid, bucket), *found = first;
    while (found && (found->column != column || found->row != row))
        found = found->next;
    visit *earlier = found ? found->visits : NULL, *made = heap_new(visit);
    heap_store(made, visitor, visitor);
    heap_store(made, next, earlier);
    if (!found) {
        found = heap_new(square);
        found->column = column;
        found->row = row;
        heap_store(found, next, first);
        heap_refs_store(grid, bucket, found);
    }
    heap_store(found, visits, made);
}

static long square_of(double coordinate)
{
    return lround(coordinate / SQUARE);
}

static heap_refs *map_motions(motion *motions)
{
    heap_refs *grid = heap_refs_new(BUCKETS);
    for (motion *m = motions; m; m = m->next) {
        const long right = square_of(fmax(m->from->x, m->to->x) + PROXIMITY / 2);
        const long top = square_of(fmax(m->from->y, m->to->y) + PROXIMITY / 2);
        for (long column = square_of(fmin(m->from->x, m->to->x) - PROXIMITY / 2); column <= right; column++)
            for (long row = square_of(fmin(m->from->y, m->to->y) - PROXIMITY / 2); row <= top; row++)
                enter_square(grid, column, row, m);
    }
    return grid;
}

static vector minus(vector a, vector b)
{
    return (vector){a.x - b.x, a.y - b.y, a.z - b.z};
}

static vector along(vector start, vector step, double time)
{
    return (vector){start.x + step.x * time, start.y + step.y * time, start.z + step.z * time};
}

static double dot(vector a, vector b)
{
    return a.x * b.x + a.y * b.y + a.z * b.z;
}

/* Adds to the list if the two come too close during the frame. */
static collision *test_pair(const motion *a, const motion *b, collision *list)
{
    const vector gap = minus(*a->from, *b->from), drift = minus(minus(*a->to, *b->to), gap);
    const double time = fmin(1, fmax(0, -dot(gap, drift) / dot(drift, drift)));
    const vector nearest = along(gap, drift, time);
    if (dot(nearest, nearest) > PROXIMITY * PROXIMITY)
        return list;
    const vector at = along(*a->from, minus(*a->to, *a->from), time);
    vector *place = new_vector(at.x, at.y, at.z);
    collision *made = heap_new(collision);
    heap_store(made, place, place);
    heap_store(made, next, list);
    made->first = a->aircraft;
    made->second = b->aircraft;
    return made;
}

static collision *find_collisions(heap_refs *grid)
{
    collision *found = NULL;
    for (size_t bucket = 0; bucket < BUCKETS; bucket++)
        for (const square *s = heap_refs_load(grid, bucket); s; s = s->next)
            for (const visit *a = s->visits; a; a = a->next)
                for (const visit *b = a->next; b; b = b->next)
                    found = test_pair(a->visitor, b->visitor, found);
    return found;
}

static void free_frame(motion *motions, heap_refs *grid, collision *collisions)
{
    for (motion *next; motions; motions = next) {
        next = motions->next;
        heap_free(motions->from);
        heap_free(motions);
    }
    for (size_t bucket = 0; bucket < BUCKETS; bucket++) {
        for (square *s = heap_refs_load(grid, bucket), *next_square; s; s = next_square) {
            for (visit *v = s->visits, *next; v; v = next) {
                next = v->next;
                heap_free(v);
            }
            next_square = s->next;
            heap_free(s);
        }
    }
    heap_free(grid);
    for (collision *next; collisions; collisions = next) {
        next = collisions->next;
        heap_free(collisions->place);
        heap_free(collisions);
    }
}

static void detect(heap_refs *positions, uint64_t frame)
{
    motion *motions = read_radar(positions, frame);
    heap_refs *grid = map_motions(motions);
    collision *collisions = find_collisions(grid);
    for (const collision *c = collisions; c; c = c->next)
        bench_checksum(c->first * AIRCRAFT + c->second);
    if (!HEAP_COLLECTED)
        free_frame(motions, grid, collisions);
}

/* An iteration is timed from when the task wakes, which leaves out the kernel's delay in waking it. */
static void run_detector(uint64_t frames)
{
    heap_refs *positions = heap_refs_new(AIRCRAFT);
    for (size_t aircraft = 0; aircraft < AIRCRAFT; aircraft++)
        heap_refs_store(positions, aircraft, locate(aircraft, 0));
    uint64_t *times = bench_not_null(calloc(frames, sizeof *times));
    const uint64_t began = bench_now();
    for (uint64_t frame = 0; frame < frames; frame++) {
        const uint64_t due = began + frame * PERIOD;
        const struct timespec until = {(time_t)(due / SECOND), (long)(due % SECOND)};
        while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) != 0)
            continue;
        const uint64_t woke = bench_now();
        detect(positions, frame + 1);
        times[frame] = bench_now() - woke;
    }
    bench_report("iteration_p50_ns", (double)bench_quantile(times, frames, 0.5));
    bench_report("iteration_p99_ns", (double)bench_quantile(times, frames, 0.99));
    bench_report("iteration_max_ns", (double)bench_quantile(times, frames, 1));
    free(times);
}

BENCH_CASE("collisions/periodic", run_detector(bench_scaled(400)), .peers = "glibc mimalloc boehm precise",
           .shows = "iteration_p50_ns iteration_p99_ns iteration_max_ns peak_rss_bytes cycles precise_cycles");

BENCH_TARGET("Collision detector: worst iteration against malloc and free",
             "{collisions/periodic/precise iteration_max_ns} / {collisions/periodic/glibc iteration_max_ns} <= 1.2");
