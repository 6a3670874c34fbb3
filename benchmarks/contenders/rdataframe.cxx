// The analysis in RDataFrame: typed, compiled ahead of time, on one thread, with nothing left to the JIT.
// It smears only the electron and the pions, with the package's hash-based random numbers.
#include <Math/RotationX.h>
#include <Math/RotationY.h>
#include <Math/Vector3D.h>
#include <Math/Vector4D.h>
#include <Math/VectorUtil.h>
#include <ROOT/RDataFrame.hxx>
#include <ROOT/RVec.hxx>
#include <TH1D.h>
#include <TH2D.h>
#include <TList.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <optional>

namespace {
using ROOT::RVec;
using ROOT::RVecD;
using ROOT::RVecF;
using ROOT::RVecI;
using P4 = ROOT::Math::PxPyPzEVector;
using Names = std::vector<std::string>;

struct Settings {
   P4 lepton, proton;
   bool storedBeams, cuts;
   double zMin, sigmaAngle;
};
struct Particle {
   int row; // in MCParticles; for a track, that of its true particle or -1
   double px, py, pz, mass;
   P4 p4() const { return {px, py, pz, std::sqrt(px * px + py * py + pz * pz + mass * mass)}; }
};
struct Level {
   P4 lepton, proton;
   std::optional<Particle> electron;
   RVec<Particle> pions;
};

template <class T>
Level Truth(const Settings &s, const RVecI &status, const RVecI &pdg, const RVec<T> &px, const RVec<T> &py,
            const RVec<T> &pz, const RVecD &mass)
{
   Level level{s.lepton, s.proton, {}, {}};
   bool lepton = !s.storedBeams, proton = !s.storedBeams;
   for (int i = 0, n = status.size(); i < n; ++i) {
      auto particle = [&] { return Particle{i, px[i], py[i], pz[i], mass[i]}; };
      if (status[i] == 1) {
         if (pdg[i] == 211)
            level.pions.push_back(particle());
         else if (pdg[i] == 11 && !level.electron)
            level.electron = particle();
      } else if (status[i] == 4) {
         if (pdg[i] == 11 && !lepton)
            level.lepton = particle().p4(), lepton = true;
         else if (pdg[i] == 2212 && !proton)
            level.proton = particle().p4(), proton = true;
      }
   }
   if (!lepton || !proton)
      level.electron.reset();
   return level;
}

constexpr uint64_t kStep = 0x9E3779B97F4A7C15;

uint64_t Mix(uint64_t key, uint64_t value)
{
   uint64_t z = (key ^ value) + kStep;
   z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9;
   z = (z ^ (z >> 27)) * 0x94D049BB133111EB;
   return z ^ (z >> 31);
}

uint64_t Bits(double value)
{
   const float rounded = value + 0.0;
   uint32_t bits;
   std::memcpy(&bits, &rounded, sizeof bits);
   return bits;
}

std::array<double, 2> TwoNormals(uint64_t &key)
{
   while (true) {
      key = Mix(key, kStep);
      const double u = ((key >> 32) + 0.5) * 0x1p-31 - 1, v = ((key & 0xFFFFFFFF) + 0.5) * 0x1p-31 - 1;
      if (const double s = u * u + v * v; s < 1) {
         const double factor = std::sqrt(-2 * std::log(s) / s);
         return {u * factor, v * factor};
      }
   }
}

std::optional<Particle> Smear(const Settings &s, const Particle &t, uint64_t key)
{
   static const double end = std::sinh(3.5), outer = std::sinh(2.5), inner = std::sinh(1.0);
   const double pt = std::sqrt(t.px * t.px + t.py * t.py), p = std::sqrt(pt * pt + t.pz * t.pz);
   const double sinhEta = std::abs(t.pz) / pt;
   if (!(pt > 0) || (s.cuts && sinhEta >= end))
      return {};
   const double slope = sinhEta > outer ? 0.001 : 0.0005;
   const double constant = sinhEta > outer ? 0.02 : sinhEta > inner ? 0.01 : 0.005;
   key = Mix(Mix(Mix(key, Bits(t.px)), Bits(t.py)), Bits(t.pz));
   const auto [gTheta, gPhi] = TwoNormals(key);
   const double scale = 1 + TwoNormals(key)[0] * std::sqrt(slope * slope * p * p + constant * constant);
   if (scale <= 0)
      return {};
   const double st = std::sin(gTheta * s.sigmaAngle), ct = std::cos(gTheta * s.sigmaAngle);
   const double sp = std::sin(gPhi * s.sigmaAngle), cp = std::cos(gPhi * s.sigmaAngle);
   const double stretch = scale * (ct + st * t.pz / pt);
   return Particle{t.row, stretch * (t.px * cp - t.py * sp), stretch * (t.py * cp + t.px * sp),
                   scale * (t.pz * ct - pt * st), t.mass};
}

Level Smeared(const Settings &s, const Level &truth, uint64_t entry)
{
   Level level{s.lepton, s.proton, {}, {}};
   const uint64_t key = Mix(Mix(0, kStep), entry);
   if (truth.electron && (level.electron = Smear(s, *truth.electron, key)))
      for (const auto &pion : truth.pions)
         if (const auto track = Smear(s, pion, key))
            level.pions.push_back(*track);
   return level;
}

Level Matched(const Settings &s, const Level &truth, const RVecI &pdg, const RVecF &charge, const RVecF &px,
              const RVecF &py, const RVecF &pz, const RVecF &mass, const RVecI &track, const RVecI &particle,
              const RVecF &weight)
{
   Level level{s.lepton, s.proton, {}, {}};
   const int n = pdg.size();
   RVecI best(n, -1);
   for (int k = 0, links = track.size(); k < links; ++k)
      if (const int i = track[k]; i >= 0 && i < n && particle[k] >= 0 && (best[i] < 0 || weight[k] > weight[best[i]]))
         best[i] = k;
   for (int i = 0; i < n; ++i) {
      const int origin = best[i] < 0 ? -1 : particle[best[i]];
      if (!level.electron && truth.electron && origin == truth.electron->row && charge[i] != 0)
         level.electron = Particle{origin, px[i], py[i], pz[i], 0.00051099895};
      else if (std::abs(pdg[i]) == 211 && charge[i] > 0)
         level.pions.push_back({origin, px[i], py[i], pz[i], mass[i]});
   }
   return level;
}

enum { kQStar, kAbsQStar, kPhiStar, kQT, kSinQT, kPhiH, kSpectra };

struct Pair {
   P4 hadron;
   double z, eta;
   bool selected;
   std::array<double, kSpectra> values;
};

// An event's kinematics at one level. The frames are set up once, and only if a pair needs them.
struct Kinematics {
   const Settings &s;
   const Level &level;
   P4 electron, q;
   double Q2 = 0, Pq = 0, x = 0, eta = 0, energy = 0;
   bool passes = false, framed = false;
   ROOT::Math::XYZVector beta, rest, e, xAxis, yAxis;
   ROOT::Math::RotationY aboutY;
   ROOT::Math::RotationX aboutX;

   Kinematics(const Settings &settings, const Level &at) : s(settings), level(at)
   {
      if (!level.electron)
         return;
      electron = level.electron->p4(), q = level.lepton - electron;
      Q2 = -q.M2(), Pq = level.proton.Dot(q), x = Q2 / (2 * Pq), eta = electron.Eta();
      const double y = Pq / level.proton.Dot(level.lepton), W2 = (level.proton + q).M2();
      passes = x > 0.001 && y > 0.01 && y < 0.95 && Q2 > 16 && W2 > 100 && std::abs(eta) < 3.5;
   }

   Pair Select(const Particle &pion) const
   {
      const P4 h = pion.p4();
      const double z = level.proton.Dot(h) / Pq;
      return {h, z, 0, !s.cuts || (passes && z > s.zMin && std::abs(h.Eta()) < 3.5), {}};
   }

   void Measure(Pair &pair)
   {
      using ROOT::Math::VectorUtil::boost;
      if (!framed) {
         beta = -0.5 * (level.lepton.Vect().Unit() + level.proton.Vect().Unit());
         const P4 beam = boost(level.lepton, beta);
         aboutY.SetAngle(std::atan2(beam.Px(), -beam.Pz())), aboutX.SetAngle(-std::asin(beam.Py() / beam.P()));
         energy = beam.E(), e = aboutX(aboutY(boost(electron, beta).Vect()));
         rest = level.proton.BoostToCM();
         const auto photon = boost(q, rest).Vect().Unit();
         yAxis = photon.Cross(boost(level.lepton, rest).Vect()).Unit(), xAxis = yAxis.Cross(photon);
         framed = true;
      }
      auto expEta = [](const auto &p) { return p.Z() > 0 ? (p.R() + p.Z()) / p.Rho() : p.Rho() / (p.R() - p.Z()); };
      const auto h = aboutX(aboutY(boost(pair.hadron, beta).Vect())), atRest = boost(pair.hadron, rest).Vect();
      const double tangent = (e.Y() * h.X() - e.X() * h.Y()) / (e.X() * h.X() + e.Y() * h.Y());
      const double expE = expEta(e), expH = expEta(h), y = expE / (expE + expH);
      const double qStar = 2 * energy * expH * y * tangent, hx = atRest.Dot(xAxis), hy = atRest.Dot(yAxis);
      pair.eta = pair.hadron.Eta();
      pair.values = {qStar,       std::abs(qStar),   std::sqrt(1 - y) * tangent, std::sqrt(hx * hx + hy * hy) / pair.z,
                     hy / pair.z, std::atan2(hy, hx)};
   }
};

int Region(double eta)
{
   return (eta >= -1) + (eta >= 1);
}

struct Histograms {
   TH1D *counts, *spectra[2][kSpectra];
   TH2D *coverage[2], *regions[2], *responses[3], *residuals, *sums;

   // The list holds them in this order.
   explicit Histograms(TList &list)
   {
      TIter next(&list);
      counts = static_cast<TH1D *>(next());
      for (int i = 0; i < kSpectra; ++i)
         for (auto &level : spectra)
            level[i] = static_cast<TH1D *>(next());
      for (auto h : {coverage, coverage + 1, regions, regions + 1, responses, responses + 1, responses + 2, &residuals, &sums})
         *h = static_cast<TH2D *>(next());
   }

   void Fill(int level, const Kinematics &k, const Pair &pair, double w)
   {
      counts->AddBinContent(4 + level);
      for (int i = 0; i < kSpectra; ++i)
         spectra[level][i]->Fill(pair.values[i], w);
      coverage[level]->Fill(std::log10(k.x), std::log10(k.Q2), w);
      regions[level]->Fill(Region(k.eta), Region(pair.eta), w);
   }

   void Compare(double etaElectron, const Pair &truth, const Pair &reco, double w)
   {
      static constexpr int responding[] = {kQStar, kAbsQStar, kQT}, resolved[] = {kQStar, kQT, kSinQT};
      static constexpr double edges[] = {0.1, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 10};
      for (int i = 0; i < 3; ++i) {
         if (reco.selected)
            responses[i]->Fill(truth.values[responding[i]], reco.values[responding[i]], w);
         const double value = truth.values[resolved[i]], residual = reco.values[resolved[i]] - value;
         const int size = std::upper_bound(edges, edges + 10, std::abs(value)) - edges;
         for (int kind = 0; kind < 2; ++kind) {
            const int cell = (((i * 2 + kind) * 3 + Region(etaElectron)) * 3 + Region(truth.eta)) * 11 + size;
            const double r = kind ? residual / value : residual;
            residuals->Fill(cell, r, w);
            double term = w;
            for (int power = 1; power <= sums->GetNbinsY(); ++power, term *= r)
               sums->AddBinContent(sums->GetBin(cell + 1, power), term);
         }
      }
   }
};

void Analyse(const Settings &s, Histograms &out, const Level &truth, const Level &reco, double w)
{
   out.counts->AddBinContent(1);
   out.counts->AddBinContent(2, bool(truth.electron)), out.counts->AddBinContent(3, bool(reco.electron));
   if (!truth.electron)
      return;
   Kinematics trueEvent(s, truth), recoEvent(s, reco);
   RVec<Pair> tracks;
   if (reco.electron)
      for (const auto &pion : reco.pions)
         if (auto &pair = tracks.emplace_back(recoEvent.Select(pion)); pair.selected)
            recoEvent.Measure(pair), out.Fill(1, recoEvent, pair, w);
   for (const auto &pion : truth.pions) {
      Pair pair = trueEvent.Select(pion);
      if (!pair.selected)
         continue;
      trueEvent.Measure(pair), out.Fill(0, trueEvent, pair, w);
      for (size_t i = 0; i < tracks.size(); ++i)
         if (reco.pions[i].row == pion.row) {
            if (!tracks[i].selected)
               recoEvent.Measure(tracks[i]);
            out.Compare(trueEvent.eta, pair, tracks[i], w);
            break;
         }
   }
}

template <class T>
ROOT::RDF::RNode DefineTruth(ROOT::RDF::RNode frame, const Settings &s, const Names &gen)
{
   return frame.Define("truth", [&s](const RVecI &status, const RVecI &pdg, const RVec<T> &px, const RVec<T> &py,
                                     const RVec<T> &pz, const RVecD &mass) { return Truth(s, status, pdg, px, py, pz, mass); }, gen);
}
} // namespace

// `tracks` and `weight` are branch names, or empty for smearing and for unweighted events.
void RunAnalysis(const std::vector<std::string> &files, const std::vector<std::string> &gen,
                 std::vector<std::string> tracks, const std::string &weight, const std::vector<double> &b,
                 bool storedBeams, bool cuts, double zMin, double sigmaAngle, TList &histograms)
{
   const Settings s{Particle{0, b[0], b[1], b[2], b[3]}.p4(), Particle{0, b[4], b[5], b[6], b[7]}.p4(),
                    storedBeams, cuts, zMin, sigmaAngle};
   Histograms out(histograms);
   ROOT::RDF::RNode frame = ROOT::RDataFrame("events", files);
   const bool single = frame.GetColumnType(gen[2]).find("loat") != std::string::npos;
   frame = single ? DefineTruth<float>(frame, s, gen) : DefineTruth<double>(frame, s, gen);
   if (tracks.empty()) {
      frame = frame.Define("reco", [&s](const Level &truth, ULong64_t entry) { return Smeared(s, truth, entry); },
                           {"truth", "rdfentry_"});
   } else {
      tracks.insert(tracks.begin(), "truth");
      frame = frame.Define("reco", [&s](const Level &truth, const RVecI &pdg, const RVecF &charge, const RVecF &px,
                                        const RVecF &py, const RVecF &pz, const RVecF &mass, const RVecI &track,
                                        const RVecI &particle, const RVecF &w) {
         return Matched(s, truth, pdg, charge, px, py, pz, mass, track, particle, w); }, tracks);
   }
   if (weight.empty())
      frame = frame.Define("w", [] { return 1.0; });
   else if (frame.GetColumnType(weight).find("loat") != std::string::npos)
      frame = frame.Define("w", [](const RVecF &w) { return double(w[0]); }, {weight});
   else
      frame = frame.Define("w", [](const RVecD &w) { return w[0]; }, {weight});
   frame.Foreach([&](const Level &truth, const Level &reco, double w) { Analyse(s, out, truth, reco, w); },
                 {"truth", "reco", "w"});
}
