// A quick answer to the usual question: do all starts lead to the minimum that we have? Where the
// factors stand clear of the rest, a start is followed only until it enters that minimum's basin.
#pragma once

#include <functional>
#include <optional>

#include "eigenpanel/optimize/search.hpp"

namespace eigenpanel {

// Gives a cheaper profile on which to look for the rivals of the minimum a, or null.
using MakeStandIn = std::function<EigenProfile*(const Vector& a)>;

// One descent, and for the default search the other starts as well, which try a stand-in first if
// there is one. Nothing is returned if the objective needs a thorough search.
std::optional<SearchResult> search_quickly(EigenProfile& profile, const MakeStandIn& make_stand_in,
                                           const SearchTask& task);

}  // namespace eigenpanel
