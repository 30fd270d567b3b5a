PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := -m pip install --quiet --constraint constraints.txt
PYTEST := $(BIN)/python -m pytest
.DEFAULT_GOAL := train
.PHONY: setup train test test-quick lint test-suite test-integrations test-benchmarl test-rllib test-tianshou test-browser test-install test-python docs site policy

# Torch goes first and alone, so that no other package picks a build of it.
$(VENV)/.ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python $(INSTALL) torch==2.13.0
	$(BIN)/python $(INSTALL) --editable ".[dev]"
	touch $@

setup: $(VENV)/.ready

train: setup
	$(BIN)/python train.py $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

test: setup
	$(MAKE) --jobs 2 --no-print-directory lint test-suite

# For use while editing: both games, and the docs' tables and links.
QUICK := tests/lora_env/radio tests/lora_env/network tests/test_docs.py \
	$(addprefix tests/lora_env/envs/test_,game.py live.py own_mechanisms.py devices_decide.py)
test-quick: setup
	$(BIN)/ruff check .
	OMP_NUM_THREADS=1 $(PYTEST) --quiet --numprocesses 2 --dist loadfile $(QUICK) -k "not snippets"

# The workers fill the cores already, so a library's own threads would only get in their way.
# Many tests start Python anew, so bytecode is kept even where the shell says otherwise.
test-suite: setup
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= \
		$(PYTEST) --numprocesses auto --maxprocesses 4 --dist loadfile

# marl-eval comes without its dependencies, of which its processing needs only colorama.
test-integrations: setup
	$(BIN)/python $(INSTALL) --editable ".[examples,cluster,notebook]" colorama
	$(BIN)/python $(INSTALL) --no-deps id-marl-eval==0.0.4
	$(PYTEST) -m integration $(addprefix tests/integrations/test_,examples.py libraries.py cluster.py notebook.py marl_eval.py)

# These libraries pin versions of their own, so each gets its own environment.
test-benchmarl test-rllib test-tianshou: test-%:
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python $(INSTALL) torch==2.13.0
	.venv-$*/bin/python -m pip install --quiet --editable . pytest -r tests/integrations/$*.txt
	$(if $(filter benchmarl,$*),.venv-$*/bin/python -m pip install --quiet --no-deps benchmarl==1.5.2)
	.venv-$*/bin/python -m pytest -m integration tests/integrations/test_$*.py

# Needs Chromium.
test-browser: site
	$(PYTEST) -m integration tests/integrations/test_browser.py tests/integrations/test_site.py

# Installs a wheel, and then the last commit, outside the checkout, and uses each read-only.
test-install: setup
	$(PYTEST) -m integration tests/integrations/test_install.py

# The environments and baselines under another Python, without torch: make test-python PYTHON=python3.13
test-python:
	$(PYTHON) -m venv --clear .venv-python
	.venv-python/bin/python $(INSTALL) charset-normalizer defusedxml gymnasium hypothesis matplotlib \
		msgspec numba openpyxl pettingzoo psutil pydantic pyproj pytest python-calamine \
		python-dateutil tomli-w
	.venv-python/bin/python -m pytest tests/lora_env tests/agents/baselines

# Rebuilds the figures and tables of the docs from docs/results.
docs: setup
	$(BIN)/python docs/build.py

$(VENV)/.docs: $(VENV)/.ready
	$(BIN)/python $(INSTALL) --editable ".[docs]"
	touch $@

site: $(VENV)/.docs
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --quiet --doctree-dir build/doctrees docs build/site

# Remakes the shipped policy of the live game.
policy: setup
	$(BIN)/python train.py --game live --seed 0 --hidden 64 --updates 30000 --out runs/policy
	cp runs/policy/policy.safetensors agents/policies/learned.safetensors

# Each remakes a track of the leaderboard in runs/. Copy its results.csv and curves.csv to docs/results.
LIVE := benchmark --game live
TRAINED := $(BIN)/mmalora $(LIVE) --budget 3000000
COMMA := ,
TASKS := field jam swarm sync ration
SOFT_Q := soft_q,vary=0,served_bonus=0,command_cost=0
TEAM := --budget 3000000 --presets town swarm sync ration --reward team
POLICIES := learned estimator estimator-memoryless chirpstack chirpstack-best adr_plus adr_plus-best \
	constant-best random open_loop true_state
.PHONY: track-rivals track-team-ladder track-harm track-open track-ladder track-static track-crowded track-difference track-team track-policies track-plugin track-deciders track-acks track-unseen

# Its tuned.toml and trials.csv go to docs/results/open too. Each task's best learner, with seed 0
# and without its report and logs, goes to mmalora/runs/pretrained.
LEARNERS := ippo ippo-gru mappo pqn maac-shared
OPEN_BUT_SYNC := ration battery meters noisy team40
track-open: setup
	$(BIN)/mmalora tune --algos $(LEARNERS) --presets sync --seeds 100 101 102 --out runs/parts/sync-tuning
	$(TRAINED) --algos $(LEARNERS) --presets sync --tuned runs/parts/sync-tuning --out runs/parts/open-sync
	$(BIN)/mmalora tune --algos $(LEARNERS) --presets $(OPEN_BUT_SYNC) --out runs/tuning
	$(TRAINED) --algos $(LEARNERS) --presets $(OPEN_BUT_SYNC) --tuned runs/tuning --merge runs/parts/open-sync --out runs/open

track-ladder: setup
	$(TRAINED) --algos ippo mappo ippo,reward=team mappo,reward=team --presets swarm swarm200 swarm1000 --out runs/ladder

# At 75,000 environment steps, the larger teams have 15 and 75 million agent-steps.
track-team-ladder: setup
	$(TRAINED) --algos ippo --presets team40 --transfer team200 team1000 --out runs/parts/team40
	$(TRAINED) --algos ippo --methods adr_plus-best random --presets team200 team1000 --out runs/parts/larger
	$(BIN)/mmalora $(LIVE) --algos ippo --presets team200 --budget 15000000 --out runs/parts/team200
	$(BIN)/mmalora $(LIVE) --algos ippo --presets team1000 --budget 75000000 --out runs/parts/team1000
	$(BIN)/mmalora $(LIVE) --algos ippo,learning_rate=1e-12 --presets team40 team200 team1000 --budget 1 \
		--merge $(addprefix runs/parts/,team40 larger team200 team1000) --out runs/team_ladder

track-harm: setup
	$(BIN)/mmalora $(LIVE) --methods estimator ack_rule --presets open --out runs/harm

# Its results.csv is docs/results/benchmark_rivals.csv. The tuning goes to docs/results/rivals.
RIVALS := --algos dqn vdn qmix maddpg --budget 768000
track-rivals: setup
	$(BIN)/mmalora tune --game static $(RIVALS) --out runs/rivals-tuning
	$(BIN)/mmalora benchmark $(RIVALS) --methods genetic --tuned runs/rivals-tuning --out runs/rivals

track-difference: setup
	$(TRAINED) --algos ippo maac maac-shared $(SOFT_Q) --presets town --transfer storm metro --out runs/parts/town
	$(TRAINED) --algos ippo maac maac-shared $(SOFT_Q) --presets jam trackers --out runs/parts/warm
	$(TRAINED) --algos ippo --presets field --out runs/parts/field
	$(TRAINED) --algos maac-shared --presets swarm --out runs/parts/swarm
	$(TRAINED) --algos maac-uniform --presets swarm sync --out runs/parts/uniform
	$(TRAINED) --algos ippo-attention $(addprefix maac-shared$(COMMA)actor_attention=,learned uniform) --presets sync --out runs/parts/sync
	$(TRAINED) --algos maac,reward=ack soft_q,discount=0,reward=ack,temperature_start=0.02,temperature_end=0.004 \
		--presets meters noisy --out runs/parts/devices
	$(TRAINED) --algos maac $(SOFT_Q) --presets swarm sync ration --out runs/difference \
		--merge $(addprefix runs/parts/,town warm field swarm uniform sync devices)

track-deciders: setup
	$(TRAINED) --algos ippo --methods estimator chirpstack ack_rule-best epsilon-greedy ucb-factored \
		--presets town trackers --sweep decider=server,device --seeds 0 1 2 --out runs/deciders

track-acks: setup
	$(BIN)/mmalora $(LIVE) --methods ack_rule ucb-factored epsilon-greedy --presets meters --networks 8 \
		--sweep devices=10,40,160 downlinks=false,true --seeds 0 1 2 --out runs/acks

SIZES := docs/results/unseen/paper80.toml docs/results/unseen/paper320.toml
UNSEEN := $(BIN)/mmalora benchmark --algos maac-shared --resample --seeds 0 1 2
track-unseen: setup
	$(UNSEEN) --presets paper --transfer $(SIZES) --out runs/parts/unseen
	$(BIN)/mmalora benchmark --methods selfish --presets paper $(SIZES) --seeds 0 1 2 --out runs/parts/selfish
	$(BIN)/mmalora benchmark --algos maac-shared --resample --methods selfish --presets city --seeds 0 --out runs/parts/city
	$(UNSEEN) --methods selfish --presets dense crowded --merge $(addprefix runs/parts/,unseen selfish city) --out runs/unseen

# QMIX and VDN need the virtual environment that `make test-benchmarl` builds.
track-team: setup
	.venv-benchmarl/bin/mmalora $(LIVE) $(TEAM) --out runs/parts/benchmarl \
		--algos examples.benchmarl_task:qmix examples.benchmarl_task:vdn,exploration_eps_init=0.3
	$(BIN)/mmalora $(LIVE) $(TEAM) --algos maac --merge runs/parts/benchmarl --out runs/team

# The results.csv of these are docs/results/benchmark*.csv.
BASELINES := rcst distance adr ef_lora ef_lora,lexicographic=true selfish search
track-static: setup
	$(BIN)/mmalora benchmark --methods $(BASELINES) maac maac-difference maac-selfish maac-team maac-uniform --out runs/static
	$(BIN)/mmalora benchmark --methods $(BASELINES) --presets city --out runs/city
	$(BIN)/mmalora benchmark --algos ucb --presets paper dense crowded city tiny lorasim --out runs/ucb
	$(BIN)/mmalora benchmark --methods maac-difference --presets city --seeds 0 --out runs/city-maac

# A budget holds for each of the four channel groups. Its results.csv is docs/results/benchmark_ppo.csv.
track-crowded: setup
	$(BIN)/mmalora benchmark --presets crowded --budget 750000 --out runs/crowded \
		--algos ippo mappo ippo,reward=difference mappo,reward=difference

track-policies: setup
	$(BIN)/mmalora $(LIVE) --methods planner --presets town $(TASKS) battery trackers meters noisy --out runs/parts/planner
	$(BIN)/mmalora $(LIVE) --presets battery trackers meters noisy --out runs/parts/newer --methods learned estimator pacer \
		chirpstack chirpstack-best true_state random ack_rule ack_rule-idle ucb ucb-factored exp3 thompson epsilon-greedy win-stay win-stay-best
	$(BIN)/mmalora $(LIVE) --methods triage --presets ration --out runs/parts/triage
	$(BIN)/mmalora $(LIVE) --methods $(POLICIES) --presets town $(TASKS) rural storm metro \
		--merge runs/parts/planner runs/parts/triage runs/parts/newer --out runs/policies

# The tables of docs/deployment.md, and ChirpStack's rule beside ns-3.
PLUGIN := adr.js
TOLD := $(PLUGIN),told=true
LARGE := --presets town --devices 500 --channels 8
AS_IN_NS3 := --methods chirpstack --downlinks --resend-channels False --interference summed --gateway-duty silence \
	--capture-db 6 -16 -18 -19 -19 -20  -24 6 -20 -22 -22 -22  -27 -27 6 -23 -25 -25 \
	-30 -30 -30 6 -26 -28  -33 -33 -33 -33 6 -29  -36 -36 -36 -36 -36 6
track-plugin: setup
	$(BIN)/mmalora export --to chirpstack --out $(PLUGIN)
	$(BIN)/mmalora $(LIVE) --methods $(PLUGIN),max_repeats=1,told=true --presets field --networks 1 --out runs/parts/once
	$(BIN)/mmalora $(LIVE) --methods $(PLUGIN) $(TOLD) chirpstack --downlinks --presets rural town field jam --networks 1 \
		--merge runs/parts/once --out runs/plugin
	$(BIN)/mmalora $(LIVE) --methods $(TOLD) learned --presets rural town jam storm --networks 1 --out runs/guard
	$(BIN)/mmalora $(LIVE) $(AS_IN_NS3) $(LARGE) --networks 2 --out runs/parts/ns3
	$(BIN)/mmalora $(LIVE) $(AS_IN_NS3) --presets rural town jam --merge runs/parts/ns3 --out runs/ns3
