"""The argument parser. A command's module is imported only when it runs, which keeps --help quick."""

from __future__ import annotations

import argparse
import contextlib
import errno
import gc
import importlib
import io
import os
import signal
import sys
import threading
import traceback
from collections.abc import Sequence
from pathlib import Path
from types import TracebackType
from typing import Any

from asrlab import __version__
from asrlab.core.credentials import masked
from asrlab.core.errors import InputError, RunError
from asrlab.core.warnings import Note, listening
from asrlab.workspace.plugins import use_config_dirs

_SMOOTHINGS = ("kneser-ney", "witten-bell", "good-turing")
_INTERRUPTED = "asrlab: interrupted. Finished work is kept, and the same command resumes."
_TIDYING_SECONDS = 4
_RUN = "a result folder, or the id or name of an MLflow run"


def _command(commands: Any, name: str, target: str, summary: str, *shared: str) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(name, help=summary, description=summary)
    parser.set_defaults(target=target)
    add = parser.add_argument
    add("--config-dir", type=Path, action="append", default=[], metavar="DIR", help="your recipes, groups and plug-ins")
    if "json" in shared:
        add("--json", action="store_true", help="print JSON, with rates as fractions")
    if "text" in shared:
        add("--encoding", help="of files that are not UTF-8, such as shift_jis")
        add("--keep-case", action="store_true", help="do not lower the case")
        add("--keep-punctuation", action="store_true", help="do not remove punctuation and [tags]")
        add("--segment", choices=("spaces", "japanese"), default="spaces", help="how to find words")
        add("--numbers", choices=("digits", "spoken"), default="digits", help="spoken turns digits into words")
        add("--language", default="en", metavar="CODE", help="for --numbers and --prose (default: en)")
    if target in ("lm.train", "lm.ppl", "lm_adapt.adapt", "lm_adapt.mix"):
        add(
            "--prose",
            action=argparse.BooleanOptionalAction,
            help="find the sentences (default: if it looks like prose)",
        )
    if target in ("lm.pack", "lm.ppl", "lm_adapt.adapt", "lm_adapt.mix"):
        add("--direction", choices=("forward", "backward"), help="of a model whose file does not show it")
    if "workspace" in shared or "store" in shared:
        add("--workspace", type=Path, default=Path("workspace"), metavar="DIR", help="default: ./workspace")
    if "store" in shared:
        usual = os.environ.get("MLFLOW_TRACKING_URI") or None
        add("--tracking-uri", default=usual, metavar="URI", help="an MLflow store other than the workspace's")
    if "lm" in shared:
        add(
            "-o",
            "--output",
            type=Path,
            required=True,
            metavar="LM.arpa",
            help=".gz, .bz2, .xz: compressed; .npz: packed",
        )
        add("--order", type=int, default=3, metavar="N", help="1 to 5 (default: 3)")
        add("--smoothing", choices=_SMOOTHINGS, default="kneser-ney")
        add("--vocab-size", type=int, metavar="N", help="keep the N commonest words of the general text")
        add("--prune", type=float, default=0.0, metavar="T", help="entropy-pruning threshold, such as 1e-8")
    return parser


def _group(commands: Any, name: str, summary: str) -> Any:
    return commands.add_parser(name, help=summary, description=summary).add_subparsers(metavar="COMMAND", required=True)


def _add_lm_commands(commands: Any) -> None:
    add = _command(commands, "train", "lm.train", "estimate an ARPA model from text", "text", "lm").add_argument
    add("text", type=Path, metavar="TEXT", help="one sentence a line")
    add("--vocab", type=Path, metavar="FILE", help="use just the words of this file")
    add("--cutoffs", type=float, nargs="+", default=(), metavar="N", help="least counts, from bigrams up")
    add("--memory", metavar="SIZE", help="a limit, such as 1G; the rest goes to disk, beside the output")
    add = _command(commands, "pack", "lm.pack", "store a model in a form that opens at once").add_argument
    add("model", type=Path, metavar="LM.arpa")
    add("-o", "--output", type=Path, required=True, metavar="LM.npz")
    add("--encoding", help="of a file that is not UTF-8")
    add = _command(commands, "vosk", "vosk.replace_lm", "copy a Vosk model with another LM in it").add_argument
    add("model", type=Path, metavar="MODEL", help="a Vosk folder with graph/HCLr.fst and graph/Gr.fst")
    add("lm", type=Path, metavar="LM.arpa")
    add("-o", "--output", type=Path, required=True, metavar="DIR")
    add = _command(commands, "ppl", "lm.ppl", "perplexity of a model on a text", "text", "json").add_argument
    add("model", type=Path, metavar="LM.arpa")
    add("text", type=Path, metavar="TEXT")
    add = _command(
        commands, "adapt", "lm_adapt.adapt", "adapt a general text or model to a domain", "text", "lm", "json"
    ).add_argument
    add("general", type=Path, metavar="GENERAL", help="a text, or an ARPA file")
    add("adapt", type=Path, metavar="ADAPT", help="sentences of the domain; phrases for emphasis and network")
    add("--dev", type=Path, metavar="TEXT", help="to choose the weights on (default: a held-out part of ADAPT)")
    add("--method", default="best", help="merge, cooccurrence, interpolate, best (default), emphasis or network")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="fix an option of the method, as in omega=300")
    add("--memory", metavar="SIZE", help="a limit, with --method interpolate; the rest goes to disk, beside the output")
    add = _command(commands, "mix", "lm_adapt.mix", "interpolate finished models into one", "text", "json").add_argument
    add("models", type=Path, nargs="+", metavar="LM.arpa")
    add("-o", "--output", type=Path, required=True, metavar="MIXED.arpa")
    add("--dev", type=Path, metavar="TEXT", help="to tune the weights on")
    add("--weights", type=float, nargs="+", metavar="W", help="one for each model, in place of tuning")
    add("--prune", type=float, default=0.0, metavar="T", help="entropy-pruning threshold, such as 1e-8")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="asrlab", description="Speech-recognition experiments.", epilog="Start with: asrlab run recipe=demo"
    )
    parser.add_argument("--version", action="version", version=f"asrlab {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)

    add = _command(commands, "transcribe", "transcribe.transcribe", "adapted transcripts of recordings").add_argument
    add("overrides", nargs="+", metavar="AUDIO", help="audio or video files, folders of them, and any KEY=VALUE")
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="gets NAME.txt, .srt, .vtt, .ctm, .json")
    add("--text", type=Path, metavar="FILE", help="prose on the same subject, to adapt the language model to")
    add("--terms", type=Path, metavar="FILE", help="names and terms to favour, one a line, spelt as they are written")
    add("--learn-from", type=Path, metavar="PATH", help="other recordings with corrected transcripts, or any corpus")
    add("--recogniser", type=Path, metavar="DIR", help="what `asrlab save` wrote")
    add = _command(commands, "align", "transcribe.align", "word times and subtitles for a transcript").add_argument
    add("audio", type=Path, metavar="AUDIO", help="an audio or video file")
    add("transcript", type=Path, metavar="TRANSCRIPT", help="its words, as plain text or subtitles")
    add("overrides", nargs="*", metavar="KEY=VALUE", help="such as decoder=whisper, for speech that is not English")
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="gets NAME.srt, .vtt, .ctm, .json")
    add("--recogniser", type=Path, metavar="DIR", help="what `asrlab save` wrote")
    add = _command(commands, "save", "save.save", "write a run's whole recogniser, for new audio", "store").add_argument
    add("run", metavar="RUN", help=f"the folder of `transcribe`, {_RUN}")
    add("-o", "--output", type=Path, required=True, metavar="DIR")
    add("--system", help="default: cv_map or cv, or else the run's last system")
    add("--speaker", help="whose parameters new audio gets (default: the only speaker's, or the pooled ones)")
    add("--copy-model", action="store_true", help="copy a Hugging Face checkpoint too, so that no download is needed")
    add = _command(commands, "run", "run.run", "run a recipe, or sweep it with -m").add_argument
    add("overrides", nargs="*", metavar="KEY=VALUE", help="recipe=NAME, then Hydra overrides")
    add("-m", "--multirun", action="store_true", help="sweep every key that has several values or an interval")
    add("--cfg", action="store_true", help="print the composed config, and stop")
    add = _command(commands, "ui", "dashboard.ui", "open the MLflow dashboard, on loopback", "workspace").add_argument
    add("--port", type=int, default=5000)
    add = _command(commands, "report", "review.report", "write one self-contained HTML page", "store").add_argument
    add("runs", nargs="*", metavar="RUN", help=f"{_RUN} (default: the latest)")
    add("-o", "--output", type=Path, default=Path("report.html"), metavar="FILE.html")
    add("--system", help="the system to set beside the baseline (default: the best)")
    add("--audio", action="store_true", help="embed the recordings")
    add("--allow-commands", action="store_true", help="run the commands in wav.scp, for --audio")
    add = _command(commands, "table", "review.table", "one table of any runs and sweeps", "store").add_argument
    add("overrides", nargs="+", metavar="RUN", help=f"a sweep, {_RUN}; and keys such as sweep.baseline=batch")
    add("-o", "--output", type=Path, metavar="DIR", help="gets table.csv, .md and .tex, the plots and a report")
    add = _command(commands, "compare", "review.compare", "test whether two runs differ", "store", "json").add_argument
    add("runs", nargs=2, metavar="RUN", help=f"{_RUN}; RUN:SYSTEM picks one system")
    add = _command(
        commands, "reproduce", "reproduce.reproduce", "repeat a run or a sweep as it was stored", "store"
    ).add_argument
    add("run", metavar="RUN", help=_RUN)
    add("overrides", nargs="*", metavar="KEY=VALUE", help="such as corpus.path=DIR, where an input has moved")
    add("--map", action="append", default=[], metavar="OLD=NEW", help="inputs under the folder OLD now lie under NEW")
    add("--allow-plugins", action="store_true", help="run the stored source of plug-ins that are not installed here")
    add("--use-cache", action="store_true", help="reuse stored stages instead of computing everything again")
    add = _command(commands, "log", "run.log", "log results or sweeps to MLflow afterwards", "store").add_argument
    add("folders", nargs="+", type=Path, metavar="DIR")
    add = _command(commands, "export", "save.export", "write a speaker's adapted model", "store").add_argument
    add("run", metavar="RUN", help=_RUN)
    add("-o", "--output", type=Path, required=True, metavar="DIR")
    add("--speaker", help="needed when the run has several")
    add("--system", help="default: cv_map or cv, or else the run's last scheme")
    add = _command(
        commands, "score", "score.score", "error rates and tests of hypothesis files", "text", "json"
    ).add_argument
    add("reference", type=Path, metavar="REF", help="a Kaldi text, trn, stm, ctm or CSV file")
    add("hypotheses", nargs="+", type=Path, metavar="HYP", help="several are tested against the first")
    add("-o", "--output", type=Path, metavar="DIR", help="gets a result folder, with its tables and its report")
    add("--cpwer", action="store_true", help="for meetings: match each recording's speakers, and count their errors")
    add("--group-by", nargs="+", default=(), metavar="COLUMN", help="also give the rates by these columns of REF")
    add("--format", choices=("kaldi", "lines", "trn", "table", "stm", "ctm"), help="of both (default: recognised)")
    add("-D", "--optional-words", action="store_true", help="a reference's (word) may be left out, as in sclite -D")
    add("--unit", choices=("auto", "word", "character"), default="auto", help="by default the script decides")
    add("--cer", dest="unit", action="store_const", const="character", help="the same as --unit character")
    add("--style", choices=("plain", "whisper"), default="plain", help="whisper: as the Open ASR Leaderboard")
    add("--terms", type=Path, metavar="FILE", help="also give the recall and precision of these names and terms")
    add("--utt2spk", type=Path, metavar="FILE", help="also give each speaker's rate")
    add = _command(commands, "understand", "inspect.understand", "translate sentences with a saved model").add_argument
    add("model", type=Path, metavar="MODEL", help="a model file, or the result folder of recipe=understanding")
    add("sentences", nargs="+", metavar="SENTENCE")
    _command(commands, "doctor", "doctor.doctor", "say which decoders and data are usable", "json")

    corpus = _group(commands, "corpus", "check a corpus")
    add = _command(
        corpus, "check", "inspect.check_corpus", "list all problems of a corpus", "text", "json"
    ).add_argument
    add("corpus", type=Path, metavar="DIR", help="a folder or a file, of any layout")
    add("--audio", metavar="DIR", help="where the recordings lie, if the corpus does not say")
    add("--tiers", nargs="+", default=(), metavar="NAME", help="the TextGrid tiers that hold the spoken words")
    add("--allow-commands", action="store_true", help="run the commands in wav.scp")
    add("--max-seconds", type=float, default=120.0, metavar="S", help="longer ones are cut (default: 120)")
    _add_lm_commands(_group(commands, "lm", "train, adapt and test language models"))
    care = _group(commands, "workspace", "list or clean what is stored")
    listing = _command(care, "list", "cleanup.show", "what is stored, with sizes", "workspace", "json")
    cleaning = _command(care, "clean", "cleanup.clean", "remove what no kept run needs", "workspace")
    for subparser in (listing, cleaning):
        subparser.add_argument("--older-than", type=float, metavar="DAYS", help="do not keep the stages of older runs")
    return parser


def _dispatch(arguments: Sequence[str] | None) -> int:
    parser = build_parser()
    options, rest = parser.parse_known_args(arguments)
    if rest and (not hasattr(options, "overrides") or any(word.startswith("-") for word in rest)):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if rest:  # overrides may stand on both sides of a flag
        options.overrides += rest
    options.config_dir = use_config_dirs(options.config_dir)
    module, _, function = options.target.partition(".")
    return int(getattr(importlib.import_module(f"asrlab.cli.{module}"), function)(options) or 0)


def _warn(warning: Note) -> None:
    print(f"warning: {warning.message}", file=sys.stderr)


def run_command(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code: 2 for bad input, 1 for a failed run, 130 for an interruption."""
    try:
        with listening(_warn):
            return _dispatch(arguments)
    except (InputError, RunError) as error:
        print(f"asrlab: {masked(str(error))}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or "requested and" in str(error)
        remedy = "Free some space and run again; finished work is kept." if full else "Check the path and its rights."
        print(masked(f"asrlab: {error}. {remedy}"), file=sys.stderr)
        return 1 if full else 2
    except KeyboardInterrupt:
        with contextlib.suppress(OSError):  # the terminal may be gone
            print(_INTERRUPTED, file=sys.stderr)
        return 130
    except (MemoryError, RecursionError) as error:
        cause = "too large for this machine's memory" if isinstance(error, MemoryError) else "nested too deeply"
        print(f"asrlab: an input is {cause}. See the limits in docs/formats.md.", file=sys.stderr)
        return 2 if isinstance(error, RecursionError) else 1


def _give_up() -> None:
    with contextlib.suppress(OSError):
        print(_INTERRUPTED, file=sys.stderr, flush=True)
    os._exit(130)


def _interrupt(*_: object) -> None:
    """Stop the command. If tidying up takes long, as with a server that does not answer, it is left undone."""
    timer = threading.Timer(_TIDYING_SECONDS, _give_up)
    timer.daemon = True
    timer.start()
    raise KeyboardInterrupt


def _print_bug(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    print(masked("".join(traceback.format_exception(kind, error, trace))), end="", file=sys.stderr)


def main() -> None:
    gc.set_threshold(100_000)  # by default, loading a lexicon or a library spends half its time collecting
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file name may hold bytes that are not UTF-8
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _interrupt)
    sys.excepthook = _print_bug
    code = run_command()
    gc.freeze()  # Python would otherwise walk through all objects several times as it ends
    sys.exit(code)
