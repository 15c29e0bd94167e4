//! Finding graphics adapters.

use std::fmt;
use std::path::Path;
use std::sync::OnceLock;

use wgpu::DeviceType;

use super::MemoryLimits;

/// The largest budget for GPU memory, in bytes. It holds the look-ahead of 4K stereo; more would only spare uploads.
const MAX_BUDGET: u64 = 4 << 30;

/// The adapter that the user has chosen through [`Adapter::choose`].
static CHOSEN: OnceLock<Adapter> = OnceLock::new();

/// A graphics adapter that can run compute shaders.
#[derive(Clone)]
pub struct Adapter {
    pub(super) handle: wgpu::Adapter,
    info: wgpu::AdapterInfo,
    number: usize,
}

impl Adapter {
    /// Lists the adapters of this machine, the most promising first.
    pub fn all() -> Vec<Self> {
        let _span = tracing::trace_span!("find adapters").entered();
        let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
        descriptor.flags = wgpu::InstanceFlags::empty();
        let descriptor = descriptor.with_env();
        let backends = descriptor.backends;
        let handles = pollster::block_on(wgpu::Instance::new(descriptor).enumerate_adapters(backends));
        let computes = |handle: &wgpu::Adapter| {
            handle.get_downlevel_capabilities().flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS)
        };
        let describe = |handle: wgpu::Adapter| Self { info: handle.get_info(), handle, number: 0 };
        let mut adapters: Vec<Self> = handles.into_iter().filter(computes).map(describe).collect();
        adapters.sort_by_key(|adapter| adapter.kind().0);
        adapters.iter_mut().zip(1..).for_each(|(adapter, number)| adapter.number = number);
        adapters
    }

    /// The adapter's position in [`Self::all`], counted from 1.
    pub fn number(&self) -> usize {
        self.number
    }

    /// Makes this process use the first adapter that has `name` in its description, or as its number in [`Self::all`],
    /// counted from 1.
    pub fn choose(name: &str) -> Result<(), String> {
        let all = Self::all();
        let descriptions = Vec::from_iter(all.iter().map(Self::to_string));
        let Some(place) = find(name, &descriptions) else {
            let known = if all.is_empty() {
                "this machine has none".into()
            } else {
                format!("there is {}", descriptions.join(", and "))
            };
            return Err(format!("no graphics adapter is called `{name}`; {known}"));
        };
        CHOSEN.set(all[place].clone()).map_err(|_| "an adapter has been chosen already".into())
    }

    /// The adapter that [`Self::choose`] has chosen, if any.
    pub fn chosen() -> Option<Self> {
        CHOSEN.get().cloned()
    }

    /// The chosen adapter, or else the most promising one.
    pub fn best() -> Option<Self> {
        Self::chosen().or_else(|| Self::all().into_iter().next())
    }

    /// Whether any driver may have a device to drive. Unlike a search for adapters, this does not load the drivers.
    pub fn may_have_hardware() -> bool {
        const NODES: [&str; 5] = ["/dev/dri", "/dev/nvidiactl", "/dev/dxg", "/dev/mali0", "/dev/nvhost-gpu"];
        !cfg!(target_os = "linux") || NODES.iter().any(|node| Path::new(node).exists())
    }

    /// The adapters that are real GPUs; only the chosen one, if there is one.
    pub fn hardware() -> Vec<Self> {
        if !Self::may_have_hardware() {
            return Vec::new();
        }
        Self::chosen()
            .map_or_else(Self::all, |chosen| vec![chosen])
            .into_iter()
            .filter(|adapter| !adapter.is_software())
            .collect()
    }

    /// Whether the adapter is emulated on the CPU, so that its speed says nothing about a GPU's.
    pub fn is_software(&self) -> bool {
        self.info.device_type == DeviceType::Cpu
    }

    /// Whether the adapter is a discrete GPU, with memory of its own.
    pub fn is_discrete(&self) -> bool {
        self.info.device_type == DeviceType::DiscreteGpu
    }

    /// The adapter's memory limits, capped at the 2 GiB that the shaders' signed addresses reach. The budget is half of
    /// its memory, which leaves the rest to the desktop and to other programs.
    pub fn memory_limits(&self) -> MemoryLimits {
        let limits = self.handle.limits();
        let [binding, buffer] =
            [limits.max_storage_buffer_binding_size, limits.max_buffer_size].map(|bytes| bytes.min(1 << 31) & !0xff);
        MemoryLimits {
            binding,
            buffer,
            budget: (self.memory_size().unwrap_or(limits.max_buffer_size) / 2).min(MAX_BUDGET),
        }
    }

    /// The size of the adapter's own memory in bytes, or of what it may take of the host's. WebGPU does not tell.
    #[cfg(target_vendor = "apple")]
    fn memory_size(&self) -> Option<u64> {
        // Metal's limit on a buffer's size is a share of the machine's memory, and serves instead.
        None
    }

    /// The size of the adapter's own memory in bytes, or of what it may take of the host's. WebGPU does not tell.
    #[cfg(not(target_vendor = "apple"))]
    fn memory_size(&self) -> Option<u64> {
        /// `VK_MEMORY_HEAP_DEVICE_LOCAL_BIT`.
        const DEVICE_LOCAL: u32 = 1;
        #[cfg(windows)]
        // SAFETY: the adapter is only read, and `self` keeps it alive.
        if let Some(Ok(own)) =
            unsafe { self.handle.as_hal::<wgpu::hal::api::Dx12>().map(|own| own.raw_adapter().GetDesc1()) }
        {
            return Some(if self.is_discrete() { own.DedicatedVideoMemory } else { own.SharedSystemMemory } as u64);
        }
        // SAFETY: the adapter is only read, and `self` keeps it and its instance alive.
        let memory = unsafe {
            let adapter = self.handle.as_hal::<wgpu::hal::api::Vulkan>()?;
            adapter
                .shared_instance()
                .raw_instance()
                .get_physical_device_memory_properties(adapter.raw_physical_device())
        };
        let local = memory.memory_heaps_as_slice().iter().filter(|heap| heap.flags.as_raw() & DEVICE_LOCAL != 0);
        local.map(|heap| heap.size).max()
    }

    /// The adapter's properties and limits, as names and values.
    pub fn details(&self) -> Vec<(&'static str, String)> {
        let (wgpu::AdapterInfo { vendor, device, subgroup_min_size, subgroup_max_size, .. }, limits) =
            (&self.info, self.handle.limits());
        let has = |feature| if self.handle.features().contains(feature) { "yes" } else { "no" }.to_owned();
        vec![
            ("driver", self.driver()),
            ("vendor and device", format!("{vendor:04x}:{device:04x}")),
            ("subgroup size", format!("{subgroup_min_size} to {subgroup_max_size}")),
            ("memory budget", format!("{} MiB", self.memory_limits().budget >> 20)),
            ("largest buffer", format!("{} MiB", limits.max_buffer_size >> 20)),
            ("largest binding", format!("{} MiB", limits.max_storage_buffer_binding_size >> 20)),
            ("storage buffers in a shader", limits.max_storage_buffers_per_shader_stage.to_string()),
            ("workgroup memory", format!("{} bytes", limits.max_compute_workgroup_storage_size)),
            ("workgroups in one direction", limits.max_compute_workgroups_per_dimension.to_string()),
            ("timestamp queries", has(wgpu::Features::TIMESTAMP_QUERY)),
            ("pipeline cache", has(wgpu::Features::PIPELINE_CACHE)),
        ]
    }

    /// The driver's name and version.
    pub fn driver(&self) -> String {
        format!("{} {}", self.info.driver, self.info.driver_info).trim().to_owned()
    }

    /// Whether the adapter supports timestamp queries.
    pub fn has_timestamps(&self) -> bool {
        self.handle.features().contains(wgpu::Features::TIMESTAMP_QUERY)
    }

    /// The adapter's rank in order of preference, and a description of its type.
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

/// Finds the index of the adapter that `name` means. A number beyond the list, such as 4090, is matched as a name.
fn find(name: &str, descriptions: &[String]) -> Option<usize> {
    let place = name.parse::<usize>().ok().and_then(|number| number.checked_sub(1));
    let is_name = name.len() > 1;
    let has_name = |description: &String| is_name && description.to_lowercase().contains(&name.to_lowercase());
    place.filter(|&place| place < descriptions.len()).or_else(|| descriptions.iter().position(has_name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_adapter_is_found_by_its_number_or_by_part_of_its_description() {
        let all =
            ["GeForce RTX 3060 [vulkan, discrete GPU]", "UHD Graphics 630 [dx12, integrated GPU]"].map(String::from);
        let found = ["1", "2", "uhd", "3060", "630", "DX12", "3", "0", "", "Radeon"].map(|name| find(name, &all));
        assert_eq!(found, [Some(0), Some(1), Some(1), Some(0), Some(1), Some(1), None, None, None, None]);
    }
}
