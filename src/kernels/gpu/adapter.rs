//! Finding graphics adapters.

use std::fmt;
use std::path::Path;

use wgpu::DeviceType;

/// A graphics adapter that can run compute shaders.
#[derive(Clone)]
pub struct Adapter {
    pub(super) handle: wgpu::Adapter,
    info: wgpu::AdapterInfo,
}

impl Adapter {
    /// All on this machine, the most promising first.
    pub fn all() -> Vec<Self> {
        let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
        descriptor.flags = wgpu::InstanceFlags::empty();
        let descriptor = descriptor.with_env();
        let backends = descriptor.backends;
        let handles = pollster::block_on(wgpu::Instance::new(descriptor).enumerate_adapters(backends));
        let computes = |handle: &wgpu::Adapter| {
            handle.get_downlevel_capabilities().flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS)
        };
        let describe = |handle: wgpu::Adapter| Self { info: handle.get_info(), handle };
        let mut adapters: Vec<Self> = handles.into_iter().filter(computes).map(describe).collect();
        adapters.sort_by_key(|adapter| adapter.kind().0);
        adapters
    }

    /// Those that are real GPUs.
    pub fn hardware() -> Vec<Self> {
        // Loading the drivers takes longer than encoding a short clip, so first see whether any has a device to drive.
        const NODES: [&str; 5] = ["/dev/dri", "/dev/nvidiactl", "/dev/dxg", "/dev/mali0", "/dev/nvhost-gpu"];
        if cfg!(target_os = "linux") && !NODES.iter().any(|node| Path::new(node).exists()) {
            return Vec::new();
        }
        Self::all().into_iter().filter(|adapter| !adapter.is_software()).collect()
    }

    /// Whether it is a program on the CPU, whose speed says nothing about a GPU's.
    pub fn is_software(&self) -> bool {
        self.info.device_type == DeviceType::Cpu
    }

    /// The driver's name and version.
    pub fn driver(&self) -> String {
        format!("{} {}", self.info.driver, self.info.driver_info).trim().to_owned()
    }

    /// Whether it can time its own work.
    pub fn has_timestamps(&self) -> bool {
        self.handle.features().contains(wgpu::Features::TIMESTAMP_QUERY)
    }

    /// Its rank among adapters, and a description.
    fn kind(&self) -> (u8, &'static str) {
        match self.info.device_type {
            DeviceType::DiscreteGpu => (0, "discrete GPU"),
            DeviceType::IntegratedGpu => (1, "integrated GPU"),
            DeviceType::VirtualGpu => (2, "virtual GPU"),
            DeviceType::Other => (3, "unknown kind"),
            DeviceType::Cpu => (4, "software adapter"),
        }
    }
}

impl fmt::Display for Adapter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} [{}, {}]", self.info.name, self.info.backend, self.kind().1)
    }
}
