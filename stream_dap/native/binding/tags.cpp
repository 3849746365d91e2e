// Tags as Python sees them: strings and integers, and for a column, lists of those. The engine words the refusals.
#include <set>

#include "problem_solver.hpp"

namespace dap {
namespace {

Tag read_tag(nb::handle given) { return {nb::cast<std::string>(nb::str(given)), nb::isinstance<nb::int_>(given)}; }

nb::list as_list(const SharedTags& tags) {
    nb::list entries;
    nb::list choices;
    for (size_t k = 0; tags && k < tags->size(); ++k) {
        const Tag& tag = (*tags)[k];
        const nb::object text = nb::cast(tag.text);
        choices.append(tag.is_number ? nb::object(nb::int_(text)) : text);
        if (tag.has_next) continue;
        entries.append(choices.size() == 1 ? nb::object(choices[0]) : choices);
        choices = nb::list();
    }
    return entries;
}

}  // namespace

Tags read_tags(const nb::list& given) {
    std::set<std::set<Tag>> entries;
    for (const nb::handle entry : given) {
        std::set<Tag> choices;
        if (nb::isinstance<nb::list>(entry)) {
            for (const nb::handle tag : entry) {
                choices.insert(read_tag(tag));
            }
        } else {
            choices.insert(read_tag(entry));
        }
        entries.insert(choices);
    }
    Tags tags;
    for (const std::set<Tag>& choices : entries) {
        for (const Tag& tag : choices) {
            tags.push_back({tag.text, tag.is_number, &tag != &*choices.rbegin()});
        }
    }
    return tags;
}

std::vector<int> ProblemSolver::described(int side) {
    return use([&](Kernel& kernel) {
        std::vector<int> found;
        for (int line = 0; line < kernel.storage().slots(side); ++line) {
            if (model_->tags(side, line)) found.push_back(line);
        }
        return found;
    });
}

void define_tags(nb::class_<ProblemSolver, Holder>& solver) {
    const auto tags = [](ProblemSolver& self, int side, nb::handle line) {
        return self.use(
            [&](Kernel&) { return as_list(self.model().tags(side_of(side), self.slot(side_of(side), line))); });
    };
    const auto restore = [](ProblemSolver& self, int side, nb::handle line, const nb::list& stored) {
        if (self.has_metric()) throw nb::value_error("its tags go with its positions");
        self.use([&](Kernel&) {
            self.given_costs()->put_tags(side_of(side), self.slot(side_of(side), line), shared(read_tags(stored)));
        });
    };
    solver.def("tags", tags).def("restore_tags", restore);
}

}  // namespace dap
