"""Times PhysNet's training step in PyTorch, for `physnet_step`. Needs torch and nothing of ours.

Prints the median seconds a step, as JSON, for each way of running it.
"""

import json
import statistics
import sys
import time

import torch
from torch import nn


def physnet() -> nn.Module:
    def block(inputs, outputs, kernel=3, padding=1):
        conv = nn.Conv3d(inputs, outputs, kernel, padding=padding)
        return [conv, nn.BatchNorm3d(outputs), nn.ReLU(inplace=True)]

    def up():
        conv = nn.ConvTranspose3d(64, 64, (4, 1, 1), (2, 1, 1), (1, 0, 0))
        return [conv, nn.BatchNorm3d(64), nn.ELU()]

    layers = [*block(3, 16, (1, 5, 5), (0, 2, 2)), nn.MaxPool3d((1, 2, 2))]
    layers += [*block(16, 32), *block(32, 64), nn.MaxPool3d(2)]
    layers += [*block(64, 64), *block(64, 64), nn.MaxPool3d(2)]
    layers += [*block(64, 64), *block(64, 64), nn.MaxPool3d((1, 2, 2))]
    layers += [*block(64, 64), *block(64, 64), *up(), *up()]
    return nn.Sequential(*layers, nn.AdaptiveAvgPool3d((None, 1, 1)), nn.Conv3d(64, 1, 1))


def step_s(sizes, device, layout=torch.contiguous_format, bfloat16=False) -> float:
    batch, frames, side, warm_up, steps = sizes
    model = physnet().to(device, memory_format=layout)
    optimizer = torch.optim.Adam(model.parameters())
    video = torch.randn(batch, 3, frames, side, side, device=device).to(memory_format=layout)
    pulse = torch.randn(batch, frames, device=device)
    times_s = []
    for _ in range(warm_up + steps):
        start_s = time.perf_counter()
        optimizer.zero_grad()
        with torch.autocast(device, torch.bfloat16, enabled=bfloat16):
            output = model(video).flatten(1).float()
        loss = 1 - torch.cosine_similarity(output - output.mean(1, keepdim=True), pulse).mean()
        loss.backward()
        optimizer.step()
        if device == "cuda":
            torch.cuda.synchronize()
        times_s.append(time.perf_counter() - start_s)
    return statistics.median(times_s[warm_up:])


def tuned_step_s(sizes, device, bfloat16) -> float:
    """PyTorch at its best: the faster memory layout, with the kernels that cuDNN finds fastest."""
    torch.backends.cudnn.deterministic, torch.backends.cudnn.benchmark = False, True
    layouts = (torch.contiguous_format, torch.channels_last_3d)
    return min(step_s(sizes, device, layout, bfloat16) for layout in layouts)


def main() -> None:
    device, sizes = sys.argv[1], list(map(int, sys.argv[2:]))
    torch.backends.cudnn.deterministic = True  # As in rPPG-Toolbox's main.py.
    result = {
        "version": torch.__version__,
        "device": torch.cuda.get_device_name() if device == "cuda" else device,
        "parameters": sum(parameter.numel() for parameter in physnet().parameters()),
        "toolbox": step_s(sizes, device),
        "float32": tuned_step_s(sizes, device, bfloat16=False),
    }
    # Without the instructions for it, PyTorch falls back on unoptimised loops.
    if device == "cuda" or torch.ops.mkldnn._is_mkldnn_bf16_supported():
        result["bfloat16"] = tuned_step_s(sizes, device, bfloat16=True)
    print(json.dumps(result))


if __name__ == "__main__":
    main()
