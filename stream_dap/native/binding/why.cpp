// Explanations and alternatives as Python sees them. Lines have the caller's numbers.
#include "why/why.hpp"

#include "problem_solver.hpp"

namespace dap {
namespace {

// It holds the minimums lost, the pairs lost, and the rest.
nb::object as_object(const std::optional<Margin>& margin) {
    if (!margin) return nb::none();
    const nb::object value = margin->whole ? big_integer(*margin->whole) : nb::float_(margin->value);
    return nb::make_tuple(margin->minimums_lost, margin->pairs_lost, value);
}

// Even a small problem can have a long search.
template <class F>
auto unlocked(F work) {
    const LongPass pass;
    return work();
}

nb::tuple explanation(Holder& holder, int given_side, nb::handle number, size_t limit, size_t most_forbidden,
                      size_t most_has, Steps& steps) {
    const int side = side_of(given_side);
    return holder.use([&](Kernel& kernel) {
        const int line = holder.slot(side, number);
        const auto each_partner = [&](const PartnerVisitor& visit) {
            holder.each_partner(kernel, side, line, most_forbidden, visit);
        };
        const Question question{side, line, limit, most_has, holder.lacks_position(side, line), each_partner};
        const Explanation found = unlocked([&] { return explain(kernel, question, steps); });

        const Numbering others = holder.numbering(opposite(side));
        nb::list candidates;
        for (const Candidate& candidate : found.candidates) {
            nb::list has;
            for (const int own : candidate.has) {
                has.append(holder.numbering(side).in_slot(own));
            }
            const nb::object weight = weight_object(kernel.state().weight(candidate.cost), kernel.state().floats);
            candidates.append(nb::make_tuple(others.in_slot(candidate.other), weight, candidate.is_chosen,
                                             as_object(candidate.margin), has, candidate.has_omitted));
        }
        nb::list excluded;
        for (const Partner& partner : found.excluded) {
            excluded.append(nb::make_tuple(others.in_slot(partner.other), partner.refusal));
        }
        return nb::make_tuple(found.reason, candidates, excluded, found.chosen_omitted);
    });
}

nb::list alternatives(Holder& holder, int count, Steps& steps) {
    return holder.use([&](Kernel& kernel) {
        nb::list found;
        for (const Alternative& one : unlocked([&] { return next_best(kernel, count, steps); })) {
            found.append(nb::make_tuple(Solution{one.answer}, as_object(one.margin)));
        }
        return found;
    });
}

}  // namespace

void define_why(nb::module_& module) {
    nb::class_<Steps>(module, "Steps").def(nb::init<int64_t>()).def_ro("left", &Steps::left);
    module.def("explanation", explanation);
    module.def("alternatives", alternatives);
    module.def("last_answer", [](Holder& holder) {
        return holder.use([&](Kernel& kernel) -> nb::object {
            return kernel.state().answered ? holder.wrap(kernel.last_answer()) : nb::none();
        });
    });
}

}  // namespace dap
