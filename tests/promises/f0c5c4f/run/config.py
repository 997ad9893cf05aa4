from jaxppg import load_config


def get_config():
    config = load_config("finetune") | {"start_from": "", "folds": None, "groups": ()}
    clips = {"duration_s": 2.0, "height": 128, "width": 128, "portrait.stills": 1}
    config["data"] = {
        "seen": {"overrides": clips, "clips": 1},
        "unseen": {"overrides": clips, "clips": 1, "split": "test"},
    }
    config["train"] |= {"data": {"seen": 1}, "validation": "", "steps": 2, "batch_size": 2}
    config["train"]["checkpoints"] = 2
    return config | {
        "network_options": {"width": 2, "heads": 1, "pooling_width": 2, "rounds": 1},
        "chunk_frames": 48,
        "pretrain": dict(config["train"]),
        "test": ("unseen",),
        "baselines": ("pretrained",),
    }
