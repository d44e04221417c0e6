"""Plots of a cube. Each reads only what it shows, draws on `ax` or on a new figure, and returns the axes."""

import warnings
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from eegflow.core.cube_attributes import CubeAttributes
from eegflow.core.errors import UsageError
from eegflow.report.figures import BLUE, GREY, INK, ORANGE
from eegflow.report.scalp import draw_scalp, has_positions
from eegflow.report.text import literal, time_unit
from eegflow.signals.cutter import WindowCutter
from eegflow.signals.settings import SignalSettings
from eegflow.store.catalog import Recording, read_catalog
from eegflow.store.signals import StoredSignal
from eegflow.store.workspace import Workspace

Values: TypeAlias = xr.DataArray | pd.Series | Mapping[str, float]

SEIZURE_SHARE = 0.5
BINS = 50
LONGEST_TITLE = 48


def over_time(
    cube: xr.Dataset, feature: str, recording: str | None = None, channel: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """A feature through one recording, with the annotated seizures shaded.

    Without `channel`, the median over the channels and their range. `recording` is an id or its end; a cube that
    holds only one needs none.

    >>> eegflow.plot.over_time(cube, "rms.raw", "chb01_03")
    """
    cube = _windows(cube, "recording", "onset")
    name = _one_recording(cube, recording)
    cube = cube.isel(window=cube["recording"].to_numpy() == name).sortby("onset")
    values, label = _feature(cube, feature, channel)
    onsets = cube["onset"].to_numpy().astype(float)
    about = CubeAttributes.of(cube)
    step = about.step or (np.diff(onsets).min() if len(onsets) > 1 else 1.0)
    length = about.length or step
    size, unit = time_unit(onsets[-1] + length)
    gaps = np.flatnonzero(np.diff(onsets) > 1.5 * step) + 1  # no line may cross windows that are not there
    times = np.insert(onsets + length / 2, gaps, np.nan) / size
    low, middle, high = np.insert(_over_channels(values), gaps, np.nan, axis=1)
    ax = axes_or_new(ax, (9, 3))
    marker = "." if len(onsets) <= 200 or len(gaps) else ""
    ax.plot(times, middle, color=BLUE, marker=marker, markersize=4, label="median" if values.shape[1] > 1 else None)
    if values.shape[1] > 1:
        ax.fill_between(times, low, high, color=BLUE, alpha=0.15, linewidth=0, label="range over channels")
    if about.workspace:
        spans = [(seizure.onset, seizure.duration) for seizure in _stored(about, name).seizures or ()]
    else:
        spans = [(onset, length) for onset in onsets[np.asarray(cube.get("seizure", 0 * onsets)) >= SEIZURE_SHARE]]
    _shade(ax, spans, onsets[0], onsets[-1] + length, size)
    if _is_skewed(np.array([low, high])):
        ax.set_yscale("log")
    ax.set(xlabel=f"Time ({unit})", ylabel=label, title=_title(name))
    _legend_beside(ax)
    return ax


def eeg(cube: xr.Dataset, window: int = 0, *, spacing: float | None = None, ax: Axes | None = None) -> Axes:
    """The signal that a window's features came from: the cube's montage, filters and rate, with positive up.

    `window` is a position in `cube`, which may be a selection. `spacing` is the µV between two traces.

    >>> eegflow.plot.eeg(cube, window=12)
    """
    cube = _windows(cube, "recording", "onset", "channel")
    about = CubeAttributes.of(cube)
    if not (about.workspace and about.signal):
        raise UsageError("the EEG of a window needs a cube from open_cube, which knows its workspace")
    if not -cube.sizes["window"] <= int(window) < cube.sizes["window"]:
        raise UsageError(f"window {int(window)} is not among the cube's {cube.sizes['window']:,}")
    if spacing is not None and not 0 < spacing < np.inf:
        raise UsageError(f"spacing = {spacing!r}: must be a positive number of µV")
    chosen = cube.isel(window=int(window))
    recording, onset = _stored(about, chosen["recording"].item()), float(chosen["onset"])
    signal = StoredSignal(Workspace.open(about.workspace), recording.signal, recording.header)
    settings = SignalSettings(**about.signal)
    cutter = WindowCutter(recording.header, signal.read, settings)
    places = np.flatnonzero(np.abs(cutter.onsets - onset) < 1e-6)
    if not len(places):
        raise UsageError(f"{recording.id} has no window at {onset:g} s; open the cube again")
    channels = np.atleast_1d(cube["channel"]).tolist()
    traces = cutter.cut(int(places[0]), int(places[0]) + 1).values[0, [settings.channels.index(c) for c in channels]]
    traces -= np.median(traces, axis=1, keepdims=True)
    spacing = spacing or _spacing(traces)
    levels = -spacing * np.arange(len(channels))
    ax = axes_or_new(ax, (9, 1.6 + 0.25 * len(channels)))
    ax.plot(onset + np.arange(traces.shape[1]) / cutter.sfreq, traces.T + levels, color=INK, linewidth=0.6)
    _shade(ax, [(s.onset, s.duration) for s in recording.seizures or ()], onset, onset + settings.length, 1.0)
    absent = np.isnan(traces).all(axis=1)
    ax.set_yticks(
        levels, [literal(name) + " (missing)" * bool(gone) for name, gone in zip(channels, absent, strict=True)]
    )
    ax.set(ylim=(levels[-1] - spacing, spacing), xlabel="Time (s)", title=_title(recording.id))
    ax.set_ylabel(f"{spacing:g} µV between traces")
    _legend_beside(ax)
    return ax


def seizure_vs_background(
    cube: xr.Dataset, feature: str, channel: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """A feature's distribution in seizure and in background windows, each scaled to its own count.

    Without `channel`, of the median over the channels. Unlabelled windows and undefined values are left out.

    >>> eegflow.plot.seizure_vs_background(cube, "sample_entropy.raw")
    """
    cube = _windows(cube, "seizure")
    values, label = _feature(cube, feature, channel)
    middle, share = _over_channels(values)[1], cube["seizure"].to_numpy().astype(float)
    usable = np.isfinite(middle) & np.isfinite(share)
    if not usable.any():
        raise UsageError(f"no labelled window has a value of {feature}")
    middle, seizure = middle[usable], share[usable] >= SEIZURE_SHARE
    ax = axes_or_new(ax, (6, 3.5))
    bins = min(BINS, max(10, int(np.sqrt(len(middle)))))
    # The end bins take in the rare extremes, which would otherwise squeeze all the rest into one.
    limits = np.array([np.quantile(middle[rows], [0.002, 0.998]) for rows in (seizure, ~seizure) if rows.any()])
    if _is_skewed(limits):
        ax.set_xscale("log")
        edges = np.geomspace(limits.min(), limits.max(), bins + 1)
    else:
        edges = np.histogram_bin_edges(limits, bins)
    for name, rows, colour in ("background", ~seizure, BLUE), ("seizure", seizure, ORANGE):
        counts = np.histogram(middle[rows].clip(edges[0], edges[-1]), edges)[0]
        shares = 100 * counts / max(counts.sum(), 1)
        look: dict[str, Any] = {"facecolor": (colour, 0.15), "edgecolor": colour, "linewidth": 1.5}
        ax.stairs(shares, edges, fill=True, label=f"{name} ({counts.sum():,} windows)", **look)
    ax.set(xlabel=label + (", median over channels" if values.shape[1] > 1 else ""), ylabel="Windows of the class (%)")
    ax.legend(frameon=False)
    return ax


def scalp(values: xr.DataArray | pd.Series | Mapping[str, float], label: str = "", *, ax: Axes | None = None) -> Axes:
    """One value for each channel, on a head: a bipolar pair as a line, a referential channel as a disc.

    >>> eegflow.plot.scalp(cube.features.sel(feature="rms.raw").mean("window"), "RMS (µV)")
    """
    by_channel = by_name(values, "a scalp map", "channel")
    if not has_positions(by_channel):
        raise UsageError(
            f"these channels have no places on the scalp: {', '.join(list(by_channel)[:5]) or 'none given'}"
        )
    ax = axes_or_new(ax, (5.5, 4.3))
    draw_scalp(ax, by_channel, label)
    return ax


def axes_or_new(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
        ax.spines[["left", "bottom"]].set_color(GREY)
    return ax


def _title(recording: str) -> str:
    """An id as deep as TUSZ's is wider than the plot, and its end tells the recording."""
    while len(recording) > LONGEST_TITLE and "/" in recording:
        recording = recording.partition("/")[2]
    return literal(recording)


def _legend_beside(ax: Axes) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def by_name(values: Values, plot: str, each: str) -> dict[str, float]:
    """One value for `each` channel or pair, however the user holds them."""
    if isinstance(values, xr.DataArray):
        if values.dims != ("channel",):
            raise UsageError(f"{plot} takes one value a {each}, not the dimensions {values.dims}; average first")
        values = values.to_series()
    if not isinstance(values, pd.Series | Mapping):
        raise UsageError(f"{plot} takes a DataArray, Series or dict over {each}s, not a {type(values).__name__}")
    return {str(name): float(value) for name, value in values.items()}


def _windows(cube: object, *needed: str) -> xr.Dataset:
    if not isinstance(cube, xr.Dataset):
        raise UsageError(f"this plot takes a cube, as open_cube gives, not a {type(cube).__name__}")
    for name in "features", *needed:
        if name not in cube.variables:
            raise UsageError(f"the cube has no {name!r}, which this plot needs")
    if "window" not in cube.dims:
        cube = cube.expand_dims("window")
        cube = cube.assign_coords({n: ("window", [cube[n].item()]) for n in needed if n != "channel"})
    if not cube.sizes["window"]:
        raise UsageError("the selection holds no window")
    return cube


def _one_recording(cube: xr.Dataset, wanted: str | None) -> str:
    names = pd.unique(cube["recording"].to_numpy()).tolist()
    matches = [wanted] if wanted in names else [n for n in names if wanted is None or str(n).endswith(f"/{wanted}")]
    if not matches:
        raise UsageError(f"the cube has no recording {wanted!r}")
    if len(matches) > 1:
        raise UsageError(f"name one recording; {len(matches):,} fit, such as {matches[0]} and {matches[1]}")
    return str(matches[0])


def _stored(about: CubeAttributes, recording: str) -> Recording:
    return read_catalog(Workspace.open(about.workspace)).find(recording)


def _feature(cube: xr.Dataset, feature: str, channel: str | None) -> tuple[np.ndarray, str]:
    """The values as (window, channel), and a label for their axis."""
    values = cube["features"]
    for dim, wanted in ("feature", feature), ("channel", channel):
        names = [str(name) for name in np.atleast_1d(values[dim])] if dim in values.coords else []
        if wanted is not None and wanted not in names:
            near = get_close_matches(str(wanted), names, cutoff=0.3)
            raise UsageError(f"the cube has no {dim} {wanted!r}" + (f"; it has {', '.join(near)}" if near else ""))
        if wanted is not None and dim in values.dims:
            values = values.isel({dim: names.index(wanted)})
    unit = values["unit"].item() if "unit" in values.coords else ""
    label = feature + (f" ({unit})" if unit else "") + (f", {channel}" if channel else "")
    return values.transpose("window", ...).to_numpy().reshape(cube.sizes["window"], -1), literal(label)


def _over_channels(values: np.ndarray) -> np.ndarray:
    """Each window's lowest, median and highest value."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        return np.array([summary(values, axis=1) for summary in (np.nanmin, np.nanmedian, np.nanmax)], float)


def _is_skewed(values: np.ndarray) -> bool:
    """Whether a logarithmic axis suits them, as it does powers."""
    values = values[np.isfinite(values)]
    return bool(len(values) and values.max() > 30 * values.min() > 0)


def _spacing(traces: np.ndarray) -> float:
    """A round number of µV at which most traces just keep apart."""
    swings = np.ptp(np.quantile(traces, [0.01, 0.99], axis=1), axis=0)
    wanted = np.quantile(swings[swings > 0], 0.75) if (swings > 0).any() else 100.0
    choices = 10.0 ** np.floor(np.log10(wanted)) * np.array([1, 1.5, 2, 3, 5, 7, 10])
    return float(choices[choices >= wanted][0])


def _shade(ax: Axes, seizures: list[tuple[float, float]], start: float, end: float, unit: float) -> None:
    inside = [(onset, onset + duration) for onset, duration in seizures if onset < end and onset + duration > start]
    for number, (onset, offset) in enumerate(inside):
        # The edge keeps a minute's seizure visible in a day of EEG.
        look: dict[str, Any] = {"facecolor": (ORANGE, 0.14), "edgecolor": (ORANGE, 0.5), "linewidth": 0.6, "zorder": 0}
        ax.axvspan(onset / unit, offset / unit, label=None if number else "seizure", **look)
    ax.set_xlim(start / unit, end / unit)
