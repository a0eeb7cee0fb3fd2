// Ever closer stand-ins for a body, made when they are first needed.
#pragma once

#include <deque>

#include "kerneldist/pose_search.hpp"

namespace kerneldist::search {

struct StandIn {
  Body body;
  double error;   // bounds its distance from the whole
  double energy;  // bounds its squared norm
};

class Ladder {
 public:
  explicit Ladder(const Body& whole) : whole_(whole) {}

  // The smallest one within `error`, which may be the whole. It lasts as long as the ladder.
  const StandIn& within(double error, Context& context);
  const StandIn& whole(Context& context);

 private:
  const Body& whole_;
  std::deque<StandIn> rungs_;
};

}  // namespace kerneldist::search
