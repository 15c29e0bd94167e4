// Compiles compute shaders with one of DirectX's compilers, with the flags that wgpu gives it. `.ci/release` builds
// this with MinGW and runs it under Wine.
//
//     directx.exe d3dcompiler_47.dll ENTRY.5_1.hlsl...
//     directx.exe dxcompiler.dll ENTRY.6_5.hlsl...

#define COBJMACROS
#include <d3dcompiler.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

typedef struct {
    char entry[MAX_PATH];
    char text[1 << 20];
    size_t length;
} Source;

static bool read_source(const char *path, Source *source) {
    FILE *file = fopen(path, "rb");
    if (!file) return false;
    source->length = fread(source->text, 1, sizeof source->text, file);
    fclose(file);
    _splitpath(path, NULL, NULL, source->entry, NULL);
    source->entry[strcspn(source->entry, ".")] = '\0';
    return source->length < sizeof source->text;
}

static bool conclude(HRESULT status, ID3DBlob *messages) {
    if (FAILED(status) && messages) {
        fwrite(ID3D10Blob_GetBufferPointer(messages), 1, ID3D10Blob_GetBufferSize(messages), stdout);
    }
    return SUCCEEDED(status);
}

static bool compile_with_fxc(pD3DCompile compile, const Source *source) {
    ID3DBlob *code = NULL, *messages = NULL;
    HRESULT status = compile(source->text, source->length, source->entry, NULL, NULL, source->entry, "cs_5_1",
                             D3DCOMPILE_ENABLE_STRICTNESS, 0, &code, &messages);
    return conclude(status, messages);
}

// MinGW has no dxcapi.h. These are the parts of it that we call; its blobs begin as ID3DBlob does.
typedef HRESULT(WINAPI *DxcCreateInstance)(const CLSID *, const IID *, void **);
typedef struct {
    const void *text;
    SIZE_T length;
    UINT code_page;
} DxcBuffer;
typedef struct {
    const struct {
        IUnknownVtbl base;
        HRESULT(WINAPI *GetStatus)(void *, HRESULT *);
        HRESULT(WINAPI *GetResult)(void *, ID3DBlob **);
        HRESULT(WINAPI *GetErrorBuffer)(void *, ID3DBlob **);
    } *methods;
} IDxcResult;
typedef struct {
    const struct {
        IUnknownVtbl base;
        HRESULT(WINAPI *Compile)(void *, const DxcBuffer *, const wchar_t **, UINT32, void *, const IID *, IDxcResult **);
    } *methods;
} IDxcCompiler3;

static bool compile_with_dxc(DxcCreateInstance create, const Source *source) {
    CLSID compiler_class;
    IID compiler_interface, result_interface;
    CLSIDFromString(L"{73e22d93-e6ce-47f3-b5bf-f0664f39c1b0}", &compiler_class);
    IIDFromString(L"{228b4687-5a6a-4730-900c-9702b2203f54}", &compiler_interface);
    IIDFromString(L"{58346cda-dde7-4497-9461-6f87af5e0659}", &result_interface);

    wchar_t entry[MAX_PATH];
    mbstowcs(entry, source->entry, MAX_PATH);
    const wchar_t *flags[] = {L"-E", entry, L"-T", L"cs_6_5", L"-HV", L"2018", L"-no-warnings", L"-Ges"};
    const DxcBuffer buffer = {source->text, source->length, CP_UTF8};

    IDxcCompiler3 *compiler;
    IDxcResult *result;
    HRESULT status = create(&compiler_class, &compiler_interface, (void **)&compiler);
    if (FAILED(status)) return false;
    status = compiler->methods->Compile(compiler, &buffer, flags, ARRAYSIZE(flags), NULL, &result_interface, &result);
    if (FAILED(status)) return false;
    ID3DBlob *messages = NULL;
    result->methods->GetStatus(result, &status);
    result->methods->GetErrorBuffer(result, &messages);
    return conclude(status, messages);
}

int main(int count, char **arguments) {
    HMODULE library = count > 2 ? LoadLibraryA(arguments[1]) : NULL;
    void *fxc = library ? (void *)GetProcAddress(library, "D3DCompile") : NULL;
    void *dxc = library ? (void *)GetProcAddress(library, "DxcCreateInstance") : NULL;
    if (!fxc && !dxc) {
        puts("give a compiler's library, and then the shaders");
        return 2;
    }
    int failures = 0;
    for (int index = 2; index < count; index++) {
        static Source source;
        clock_t start = clock();
        bool passed = read_source(arguments[index], &source) &&
                      (fxc ? compile_with_fxc(fxc, &source) : compile_with_dxc(dxc, &source));
        printf("%-16s %5.1f s  %s\n", source.entry, (double)(clock() - start) / CLOCKS_PER_SEC, passed ? "ok" : "FAILED");
        fflush(stdout);
        failures += !passed;
    }
    return failures > 0;
}
