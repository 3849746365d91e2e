#include "state.hpp"

#include <utility>

namespace dap {
namespace {

size_t dual_bytes(const Side& side) {
    return std::visit([](const auto& duals) { return sizeof duals[0]; }, side.duals);
}

char* dual_at(Side& side, int i) {
    return std::visit([&](auto& duals) { return reinterpret_cast<char*>(&duals[i]); }, side.duals);
}

void list_pair(std::array<Side, 2>& sides, int s, int i, const MarkedPair& pair) {
    sides[s].marked[i].put(pair);
    sides[opposite(s)].marked[pair.other].put({i, pair.marks, pair.cost});
}

}  // namespace

std::vector<uint8_t> Side::liveness() const {
    std::vector<uint8_t> alive(slots());
    std::transform(flags.begin(), flags.begin() + slots(), alive.begin(), [](uint8_t all) { return all & LIVE; });
    return alive;
}

void Side::resize(int count) {
    for (int i = count; i < slots(); ++i) {
        put_flags(i, 0);
        std::memset(dual_at(*this, i), 0, dual_bytes(*this));
    }
    mate.resize(count, NONE);
    answer.resize(count, NONE);
    flags.resize(padded(count));
    if (!priorities.empty()) priorities.resize(count);
    if (capacitated) occupancy.resize(count);
    if (capacitated) marked.resize(count);
    std::visit([&](auto& values) { values.resize(padded(count)); }, duals);
    live.reserve(count);
    stale.reserve(count);
    pending.reserve(count);
    review.reserve(count);
}

Side Side::renumbered(const std::vector<int32_t>& own, const std::vector<int32_t>& others) const {
    const auto moved = [&](int j) { return j == NONE ? NONE : others[j]; };
    Side fresh;
    fresh.capacitated = capacitated;
    const auto carry_over = [&](const auto& values) {
        auto& kept = fresh.duals.emplace<std::decay_t<decltype(values)>>();
        fresh.resize(size());
        if (!priorities.empty()) fresh.priorities.resize(size());
        for (int i = 0; i < slots(); ++i) {
            if (own[i] == NONE) continue;
            fresh.mate[own[i]] = moved(mate[i]);
            fresh.answer[own[i]] = moved(answer[i]);
            fresh.put_flags(own[i], flags[i]);
            kept[own[i]] = values[i];
            if (!priorities.empty()) fresh.priorities[own[i]] = priorities[i];
            if (!capacitated) continue;
            fresh.occupancy[own[i]] = occupancy[i];
            for (const MarkedPair& pair : marked[i]) {
                if (others[pair.other] != NONE) fresh.marked[own[i]].put({others[pair.other], pair.marks, pair.cost});
            }
        }
    };
    std::visit(carry_over, duals);
    return fresh;
}

size_t Side::bytes() const {
    const size_t indexes = live.bytes() + stale.bytes() + pending.bytes() + review.bytes();
    size_t traits = priorities.size() * sizeof(double) + occupancy.size() * sizeof(Occupancy);
    for (const MarkedPairs& pairs : marked) {
        traits += pairs.bytes();
    }
    return indexes + traits + slots() * (2 * sizeof(int32_t) + 1 + dual_bytes(*this));
}

void LineLog::append(LineLog&& later) {
    if (copy) return;
    entries.insert(entries.end(), later.entries.begin(), later.entries.end());
    duals.insert(duals.end(), later.duals.begin(), later.duals.end());
    occupancy.insert(occupancy.end(), later.occupancy.begin(), later.occupancy.end());
    pairs.insert(pairs.end(), later.pairs.begin(), later.pairs.end());
    copy = std::move(later.copy);
}

void WrittenLines::add(int s, int i) {
    if (all) return;
    if (is_listed[s].size() <= size_t(i)) is_listed[s].resize(i + 1);
    if (!std::exchange(is_listed[s][i], true)) lines[s].push_back(i);
}

void WrittenLines::clear() {
    for (int s : {ROW, COL}) {
        for (int i : lines[s]) {
            is_listed[s][i] = false;
        }
        lines[s].clear();
    }
    all = false;
}

std::vector<int> State::pins(int s, int i) const {
    std::vector<int> partners;
    if (capacitated() && side[s].occupancy[i].pins == 0) return partners;
    each_marked(s, i, PINNED, [&](int j) { partners.push_back(j); });
    return partners;
}

void State::note(int s, int i) {
    if (written) written->add(s, i);
    if (!log) return;
    // A matching's lines are copied as a few arrays, which takes far less than a note for each.
    const size_t most_notes = capacitated() ? 4 * size_t(lines()) + 64 : lines() / 4 + 16;
    if (log->entries.size() > most_notes) return copy_for_log();
    Side& own = side[s];
    const char* dual = dual_at(own, i);
    log->entries.push_back({s, i, own.mate[i], own.answer[i], own.flags[i], own.priority(i)});
    log->duals.insert(log->duals.end(), dual, dual + dual_bytes(own));
    if (own.capacitated) log->occupancy.push_back(own.occupancy[i]);
    ++work;
}

void State::put_pair(int s, int i, const MarkedPair& pair) {
    const MarkedPair old = side[s].marked[i].find(pair.other);
    mark(ROW, s == ROW ? i : pair.other, REVIEW);
    touch(s, i);
    touch(opposite(s), pair.other);
    if (log) log->pairs.push_back({s, i, old});
    const auto change_of = [&](uint8_t mark) { return int(bool(pair.marks & mark)) - int(bool(old.marks & mark)); };
    for (Occupancy* end : {&side[s].occupancy[i], &side[opposite(s)].occupancy[pair.other]}) {
        end->load += change_of(CHOSEN);
        end->pins += change_of(PINNED);
    }
    list_pair(side, s, i, pair);
}

void State::touch_all() {
    if (written) written->all = true;
    copy_for_log();
}

void State::copy_for_log() {
    work += lines();
    if (!log) return;
    log->copy = std::make_unique<std::array<Side, 2>>(side);
    log = nullptr;
}

void State::undo(LineLog& noted, const int (&slots)[2]) {
    if (noted.copy) side = std::move(*noted.copy);
    if (noted.copy && written) written->all = true;
    const size_t bytes = dual_bytes(side[ROW]);
    for (size_t k = noted.entries.size(); k-- > 0;) {
        const LineLog::Entry& entry = noted.entries[k];
        Side& own = side[entry.side];
        if (written) written->add(entry.side, entry.line);
        own.mate[entry.line] = entry.mate;
        own.answer[entry.line] = entry.answer;
        own.put_flags(entry.line, entry.flags);
        if (!own.priorities.empty()) own.priorities[entry.line] = entry.priority;
        std::memcpy(dual_at(own, entry.line), &noted.duals[k * bytes], bytes);
        if (own.capacitated) own.occupancy[entry.line] = noted.occupancy[k];
    }
    for (auto entry = noted.pairs.rbegin(); entry != noted.pairs.rend(); ++entry) {
        list_pair(side, entry->side, entry->line, entry->pair);
    }
    for (int s : {ROW, COL}) {
        side[s].resize(slots[s]);
    }
}

}  // namespace dap
