//! WGSL to HLSL and SPIR-V, with the options that wgpu takes from `src/kernels/gpu/device.rs`.

use naga::back::{hlsl, pipeline_constants, spv};
use naga::proc::{BoundsCheckPolicies, BoundsCheckPolicy};
use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};
use naga::{AddressSpace, Module, ShaderStage};

use crate::Result;

/// A module that is cut down to one entry point.
pub struct Shader {
    pub entry: &'static str,
    module: Module,
    info: ModuleInfo,
}

impl Shader {
    pub fn parse(entry: &'static str, source: &str) -> Result<Self> {
        let module = naga::front::wgsl::parse_str(source)?;
        let info = Validator::new(ValidationFlags::all(), Capabilities::empty()).validate(&module)?;
        let only = Some((ShaderStage::Compute, entry));
        let (module, info) = pipeline_constants::process_overrides(&module, &info, only, &Default::default())?;
        Ok(Self { entry, module: module.into_owned(), info: info.into_owned() })
    }

    /// Each buffer's binding, and whether it is a uniform one.
    pub fn buffers(&self) -> impl Iterator<Item = (u32, bool)> {
        let variables = self.module.global_variables.iter().map(|(_, variable)| variable);
        variables.filter_map(|variable| Some((variable.binding?.binding, variable.space == AddressSpace::Uniform)))
    }

    /// The entry point's name in HLSL, and the source.
    pub fn hlsl(&self, shader_model: hlsl::ShaderModel) -> Result<(String, String)> {
        let options = hlsl::Options {
            shader_model,
            fake_missing_bindings: true,
            zero_initialize_workgroup_memory: false,
            restrict_indexing: true,
            force_loop_bounding: false,
            ..Default::default()
        };
        let mut source = String::new();
        let reflection =
            hlsl::Writer::new(&mut source, &options, &Default::default()).write(&self.module, &self.info, None)?;
        let entry = reflection.entry_point_names.into_iter().next().ok_or("no entry point")??;
        Ok((entry, source))
    }

    /// SPIR-V for a Vulkan 1.3 device with robust buffer access.
    pub fn spirv(&self) -> Result<Vec<u32>> {
        let options = spv::Options {
            lang_version: (1, 6),
            flags: spv::WriterFlags::empty(),
            bounds_check_policies: BoundsCheckPolicies { index: BoundsCheckPolicy::Restrict, ..Default::default() },
            zero_initialize_workgroup_memory: spv::ZeroInitializeWorkgroupMemoryMode::None,
            force_loop_bounding: false,
            ..Default::default()
        };
        Ok(spv::write_vec(&self.module, &self.info, &options, None)?)
    }
}
