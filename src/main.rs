fn main() -> std::process::ExitCode {
    qcpipe::run(std::env::args_os())
}
