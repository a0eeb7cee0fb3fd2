// From Python's arrays to the merge-reduce tree, and back.
#pragma once

#include "bindings.hpp"
#include "kerneldist/merge_reduce.hpp"

namespace kerneldist::bindings {

// A checked view. The arrays must outlive it.
coreset::Source checked_source(const Array& points, const std::optional<Array>& masses,
                               const std::optional<Array>& directions = std::nullopt);

// (rows, masses)
py::tuple as_arrays(const coreset::Subset& subset);

}  // namespace kerneldist::bindings
