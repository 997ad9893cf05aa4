"""Runs inside Blender for `avatars.py`: renders the folder's job.json, and times it."""

import json
import sys
import time
from pathlib import Path

import bpy

folder = Path(sys.argv[-1]).resolve()
job = json.loads((folder / "job.json").read_text())
scene = bpy.context.scene
bpy.data.objects.remove(bpy.data.objects["Cube"])

mesh = bpy.data.meshes.new("avatar")
mesh.from_pydata(job["vertices"], [], job["triangles"])
mesh.polygons.foreach_set("use_smooth", [True] * len(mesh.polygons))
scene.collection.objects.link(bpy.data.objects.new("avatar", mesh))

material = bpy.data.materials.new("skin")
material.use_nodes = True
inputs = material.node_tree.nodes["Principled BSDF"].inputs
inputs["Base Color"].default_value = (0.57, 0.36, 0.27, 1)
inputs["Subsurface Radius"].default_value = (0.037, 0.014, 0.007)  # Decimetres, like the mesh.
if "Subsurface Weight" in inputs:  # From Blender 4
    inputs["Subsurface Weight"].default_value = inputs["Subsurface Scale"].default_value = 1
else:
    inputs["Subsurface"].default_value = 1
    inputs["Subsurface Color"].default_value = inputs["Base Color"].default_value
mesh.materials.append(material)

camera = scene.camera
camera.location, camera.rotation_euler = (0, 0, job["distance"]), (0, 0, 0)
camera.data.lens = camera.data.sensor_width * job["distance"] / job["view_width"]
camera.data.shift_x, camera.data.shift_y = -job["shift"][0], job["shift"][1]
bpy.data.objects["Light"].location = (3, 3, 6)

scene.render.engine = "CYCLES"
scene.render.resolution_x = scene.render.resolution_y = job["side"]
scene.render.filepath = str(folder / "cycles.png")
scene.cycles.samples = 64
scene.cycles.use_denoising = False

times = []
for _ in range(job["frames"]):
    start, cpu_start = time.perf_counter(), time.process_time()
    bpy.ops.render.render(write_still=True)
    times.append((time.perf_counter() - start, time.process_time() - cpu_start))
wall_s, cpu_s = min(times)
(folder / "times.json").write_text(json.dumps({"wall_s": wall_s, "cpu_s": cpu_s}))
