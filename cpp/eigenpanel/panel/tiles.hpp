// Reading a transformed panel in pieces that fit the cache.
#pragma once

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/base/pages.hpp"
#include "eigenpanel/panel/block.hpp"

namespace eigenpanel {

// Shared by all threads of a pass. Each mixed output costs a product with every variable, but the
// last outputs cost next to nothing if their rows of the mixing are those of the identity.
class TileReader {
 public:
  TileReader(const PanelBlock& block, const Transform& transform);

  const PanelBlock& block() const { return block_; }
  Index outputs() const { return transform_.mixing.rows(); }

  // Writes cell (i, t) of output j to to[j * output_step + i * entity_step + t].
  void read_rows(Span entities, double* to, Index output_step, Index entity_step) const;

  // The same for some periods only. That needs `entity_effects`, whose row j holds Z_j F0 for these
  // entities, one entity after another.
  void entity_effects(Span entities, RowMatrix& effects) const;
  void read(Span entities, Span periods, const RowMatrix& entity_effects, double* to,
            Index output_step, Index entity_step) const;

 private:
  void mix(Span entities, Span periods, double* to, Index output_step, Index entity_step) const;

  const PanelBlock& block_;
  const Transform& transform_;
  Index mixed_;  // the outputs from this one on are not mixed
  RowMatrix time_effects_;
};

// The cells of some entities in some periods, for several variables. Each entity's row is padded
// with zeros to whole registers. The first `halo` periods belong to the tile before, and are there
// to be lagged.
struct Tile {
  Span entities, periods;
  Index halo = 0;
  Index width = 0;

  Index size() const { return entities.size * width; }
  // One variable's cells, stored from `data` on.
  RowsMap cells(double* data) const { return rows_at(data, entities.size, width, width); }
};

// One thread's walk over a panel: strips of entities, each in one tile or, when there are very many
// periods, several.
class TileWalk {
 public:
  TileWalk(const TileReader& reader, Index lags);

  static bool splits_rows(Index periods);
  // The shares into which a pass should split the entities.
  static Partition partition(const PanelBlock& block);

  template <class Visit>
  void for_each_strip(Span entities, Visit&& visit) {
    for (Index i = entities.begin; i < entities.end(); i += strip_) {
      start_strip({i, std::min(strip_, entities.end() - i)});
      visit();
    }
  }

  // Visits the tiles of the current strip. A strip of one tile is read only once, however often it
  // is visited, so only the last visit may change it.
  template <class Visit>
  void for_each_tile(Visit&& visit) {
    for (Index t = 0; t < reader_.block().periods; t += span_) {
      load(t);
      visit();
    }
  }

  const Tile& tile() const { return tile_; }
  Index capacity() const { return step_; }
  // The `lags` numbers before output 0 are zeros.
  double* data(Index output) { return buffer_.start() + lead_ + output * step_; }
  RowsMap cells(Index output) { return tile_.cells(data(output)); }
  // A row for each of `count` outputs.
  RowsMap flat(Index first, Index count) {
    return rows_at(data(first), count, tile_.size(), step_);
  }

 private:
  void start_strip(Span entities);
  void load(Index first_period);

  const TileReader& reader_;
  Index lead_, span_, strip_, step_;
  Index loaded_ = -1;
  Tile tile_;
  Pages buffer_;
  RowMatrix entity_effects_;
};

// Writes the rows x_i of `from` as x_i M_F0 - loadings_i time_effects. `to` may be `from`. The
// caller can say where rows like those of `from` lie that it will read `next`.
void remove_effects(const ConstRows& from, const Matrix& known_factors, const ConstRows& loadings,
                    const ConstRows& time_effects, Rows to, const double* next = nullptr);

// Zeros the halo in each row of `flat`, so that sums over a tile count every cell once.
void clear_halo(const Tile& tile, Rows flat);

}  // namespace eigenpanel
