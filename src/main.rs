fn main() -> std::process::ExitCode {
    qcpipe::main()
}
