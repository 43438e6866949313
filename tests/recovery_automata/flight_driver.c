/* Runs the generated C for the tests. It includes the sources, to count their table reads and to damage them.
 *
 *   driver FILE    replays a stream of vectors, and prints what it has measured
 *   driver         flips each bit of a state and of the table, and forges states
 */
#define _DEFAULT_SOURCE
#define SUT_LOGGING
#define SUT_NO_MAIN
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

static unsigned long table_reads, most_reads[3];
static unsigned log_sums[2]; /* of transitions and of rules */

#include "sut.c"

void sut_log(uint32_t tick, uint32_t machine, uint32_t event, uint32_t old_state, uint32_t new_state)
{
    const bool by_rule = old_state == SUT_BY_RULE;
    log_sums[by_rule] = log_sums[by_rule] * 31u + tick + 3u * machine + 5u * event + 7u * old_state + 11u * new_state;
    table_reads -= by_rule ? 0 : 3; /* the least that logging has cost */
}

static sut_result noted(int kind, sut_result result)
{
    if (table_reads > most_reads[kind]) most_reads[kind] = table_reads;
    return result;
}

#define sut_step(s, f, n, r, m, o) (table_reads = 0, noted((n) + (m) > 1, sut_step(s, f, n, r, m, o)))
#define sut_tick(s, t, o) (table_reads = 0, noted(2, sut_tick(s, t, o)))
#include "sut_harness.c"

#define CHECK(condition) if (!(condition)) { printf("line %d: %s\n", __LINE__, #condition); exit(1); }

static sut_state state, sound;
static sut_outcome out;
static uint32_t ids[SUT_MAX_REPORTS], id_count;

static void call_everything(void)
{
    sut_step(&state, ids, 1u, NULL, 0u, &out);
    sut_tick(&state, 9u, &out);
    sut_inhibit(&state, SUT_SCOPE_GATE, gate_ids[0], &out);
    sut_step(&state, ids, id_count / 2u + 1u, NULL, 0u, &out);
    sut_announce(&state, sut_phase(&state) ^ 1u, &out);
    sut_mark_healthy(&state, ids[0], &out);
    sut_step(&state, ids, id_count, ids, id_count, &out);
    sut_step(&state, NULL, 0u, ids, id_count, &out);
    sut_mark_failed(&state, ids[0], &out);
    sut_release(&state, SUT_SCOPE_ALL, 0u, &out);
    sut_command(&out, 0u);
    sut_position(&state, gate_ids[0]);
    sut_is_held_back(&state, gate_ids[0]);
    sut_machine_state(&state, 0u);
    sut_is_running(&state, ids[id_count - 1u]);
    sut_is_start_held_back(&state, action_ids[ACTION_COUNT - (ACTION_COUNT != 0u)]);
}

static void flip_the_state(void)
{
    for (uint32_t bit = 0; bit < 8u * SUT_STATE_BYTES; bit++) {
        sut_state damaged = sound, other = sound;
        damaged.bytes[bit / 8u] ^= (uint8_t)(1u << bit % 8u);
        state = damaged;
        CHECK(!sut_is_sound(&state));
        CHECK(sut_step(&state, ids, 1u, NULL, 0u, &out) == SUT_CORRUPT_STATE && out.count == 0u);
        CHECK(sut_tick(&state, 1u, &out) == SUT_CORRUPT_STATE);
        CHECK(sut_save(&state, &other, &other) == SUT_NONE && sut_is_sound(&other));
        CHECK(sut_restore(&state, &damaged, &damaged, &out) == SUT_CORRUPT_STATE && !sut_is_sound(&state));
        CHECK(sut_restore(&state, &damaged, &other, &out) != SUT_CORRUPT_STATE && out.copies == 1u);
        CHECK(sut_save(&state, &other, &damaged) == 1u);
        CHECK(sut_restore(&state, &damaged, &other, &out) == SUT_NOTHING_TO_DO && out.copies == 2u);
    }
}

static void flip_the_table(void)
{
    const uintptr_t page = (uintptr_t)sysconf(_SC_PAGESIZE), start = (uintptr_t)table / page * page;
    volatile uint8_t *bytes = (volatile uint8_t *)(uintptr_t)table;
    CHECK(mprotect((void *)start, (uintptr_t)table + TABLE_BYTES - start, PROT_READ | PROT_WRITE | PROT_EXEC) == 0);
    for (uint32_t bit = 0; bit < 8u * TABLE_BYTES; bit++) {
        bytes[bit / 8u] ^= (uint8_t)(1u << bit % 8u);
        CHECK(!sut_check_table());
        state = sound;
        call_everything(); /* until the next check it must stay within its arrays */
        CHECK(sut_restore(&state, &sound, &sound, &out) == SUT_CORRUPT_STATE);
        CHECK(sut_init(&state, &out) == SUT_CORRUPT_STATE && out.count == 0u);
        bytes[bit / 8u] ^= (uint8_t)(1u << bit % 8u);
    }
    CHECK(sut_check_table() && sut_table_crc() == SUT_TABLE_CRC);
}

static void forge_states(void)
{
    for (uint32_t at = 0; at < AT_CRC; at++) {
        const bool vital = at < AT_COUNTER || (at >= AT_STATES && at < AT_ROOTS) || (at >= AT_POSITIONS && at < AT_OWED);
        state = sound;
        state.bytes[at] ^= 0xF0u;
        seal(state.bytes);
        CHECK(!vital || !sut_is_sound(&state));
        call_everything();
    }
}

static void wrap_the_counter(void)
{
    sut_state first = sound, second = {{0}};
    store(first.bytes, AT_COUNTER, 4u, 0xFFFFFFFEu);
    seal(first.bytes);
    for (uint32_t save = 1; save < 5u; save++) CHECK(sut_save(&sound, &first, &second) == save % 2u);
}

static void pass_null(void)
{
    state = sound;
    CHECK(sut_init(NULL, &out) == SUT_CORRUPT_STATE && sut_init(&state, NULL) == SUT_CORRUPT_STATE);
    CHECK(sut_step(&state, NULL, 1u, NULL, 0u, &out) == SUT_UNKNOWN_EVENT);
    CHECK(sut_step(&state, ids, 0xFFFFFFFFu, NULL, 0u, &out) == SUT_UNKNOWN_EVENT);
    CHECK(sut_resync(&state, NULL, 0u, NULL, 1u, 0u, &out) == SUT_UNKNOWN_EVENT);
    CHECK(sut_announce(NULL, 1u, &out) == SUT_CORRUPT_STATE && sut_phase(NULL) == SUT_NONE);
    CHECK(sut_inhibit(&state, 3u, 1u, &out) == SUT_UNKNOWN_EVENT);
    CHECK(sut_tick(NULL, 1u, NULL) == SUT_CORRUPT_STATE && sut_mark_failed(NULL, ids[0], &out) == SUT_CORRUPT_STATE);
    CHECK(sut_save(&state, NULL, &state) == SUT_NONE && sut_restore(&state, NULL, NULL, &out) == SUT_CORRUPT_STATE);
    CHECK(sut_command(NULL, 0u) == SUT_NONE && sut_command(&out, 0u) == SUT_NONE && !sut_was_withheld(NULL, 1u));
    CHECK(sut_position(NULL, 1u) == SUT_NONE && sut_machine_state(&sound, SUT_MACHINES) == SUT_NONE);
    CHECK(!sut_is_failed(NULL, ids[0]) && !sut_is_stranded(NULL, 1u) && sut_identity(32u) == 0u);
    CHECK(!sut_is_marked(NULL, ids[0]) && !sut_is_held_back(NULL, 1u) && !sut_is_top_failed(NULL));
    CHECK(!sut_is_inhibited(NULL, SUT_SCOPE_ALL, 0u) && !sut_is_inhibited(&sound, 3u, 1u) && !sut_was_unexpected(NULL));
}

int main(int count, char **arguments)
{
    if (count > 1) {
        static uint8_t stream[1 << 24];
        FILE *file = fopen(arguments[1], "rb");
        const uint32_t failure = sut_replay(stream, (uint32_t)fread(stream, 1, sizeof stream, file));
        printf("%u %u %u %lu %lu %lu ", failure, log_sums[0], log_sums[1], most_reads[0], most_reads[1], most_reads[2]);
        printf("%zu %zu\n", sizeof(sut_state), sizeof(sut_outcome));
        return fclose(file);
    }
    for (uint32_t name = name_count; name-- > 0;) { /* the last events are no delays */
        if (is_a(name, TRAIT_EVENT) && !is_a(name, TRAIT_OPERATION)) ids[id_count++] = id_in(COLUMN_NAME_IDS, name);
    }
    for (uint32_t name = 0; name < name_count; name++) {
        if (is_a(name, TRAIT_OPERATION)) ids[id_count++] = id_in(COLUMN_NAME_IDS, name);
    }
    sut_init(&sound, &out);
    sut_step(&sound, ids, 1u, NULL, 0u, &out);
    CHECK(sut_is_failed(&sound, ids[0]) && !sut_is_marked(&sound, ids[0]));
    flip_the_state();
    flip_the_table();
    forge_states();
    wrap_the_counter();
    pass_null();
    printf("%u bits\n", 8u * (SUT_STATE_BYTES + TABLE_BYTES));
    return 0;
}
